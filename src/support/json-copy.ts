import { isMap, isNativeError, isSet } from 'node:util/types';
import type { Json } from './json.js';
import { copyText } from './text.js';

export const MAX_DEPTH = 6;
const MAX_SIZE = 8192;
/** What any value costs of `MAX_SIZE`, so that many small ones are bounded too. */
const VALUE_SIZE = 16;
const CUT = '[cut]';

export function* entriesOf(object: object): Generator<[string, unknown]> {
  for (const key of Object.keys(object)) {
    const value = (object as Record<string, unknown>)[key];
    if (value !== undefined) yield [key, value];
  }
}

/** Makes a JSON-safe copy of any value, of about 8 KB at most. */
export class Copier {
  wasCut = false;
  private room = MAX_SIZE;

  copy(value: unknown, parents: readonly object[]): Json {
    this.room -= VALUE_SIZE;
    if (value === null || value === undefined) return null;
    if (typeof value === 'boolean' || Number.isFinite(value)) return value as boolean | number;
    if (typeof value === 'function') return '[function]';
    if (typeof value !== 'object') return this.copyText(String(value));
    if (parents.includes(value)) return '[circular]';
    if (ArrayBuffer.isView(value)) return `[${value.byteLength} bytes]`;
    if (parents.length >= MAX_DEPTH) return this.cut();
    const inside = [...parents, value];
    if (value instanceof Error || isNativeError(value))
      return this.copy({ name: value.name, message: value.message }, inside);
    if ('toJSON' in value && typeof value.toJSON === 'function') {
      return this.copy(value.toJSON(), inside);
    }
    if (Array.isArray(value) || isSet(value) || isMap(value)) {
      return this.copyItems(value, CUT, (item) => this.copy(item, inside));
    }
    const entries = this.copyItems(entriesOf(value), [CUT, CUT], ([key, item]) => [
      this.copyText(key),
      this.copy(item, inside),
    ]);
    return Object.fromEntries(entries);
  }

  private copyItems<T, Copy>(
    items: Iterable<T>,
    mark: NoInfer<Copy>,
    copy: (item: T) => Copy,
  ): Copy[] {
    const copies: Copy[] = [];
    for (const item of items) {
      if (this.room <= 0) {
        this.wasCut = true;
        return [...copies, mark];
      }
      copies.push(copy(item));
    }
    return copies;
  }

  private copyText(text: string): string {
    const copy = copyText(text, Math.max(this.room, 0));
    this.room -= copy.length;
    return copy.length < text.length ? copy + this.cut() : copy;
  }

  private cut(): string {
    this.wasCut = true;
    return CUT;
  }
}
