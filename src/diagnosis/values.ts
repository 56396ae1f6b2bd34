// Turns the values and rows of any client into text that can be compared, in bounded time.

import { isDate, isMap, isSet, isUint8Array } from 'node:util/types';

const MAX_KEY_LENGTH = 200;
const MAX_DEPTH = 6;
/** Of one statement's values, or of one result. */
const MAX_PARTS = 5000;

/** Gives nothing for what cannot tell one item from another, such as a flag. */
export function keyText(value: unknown): string | undefined {
  if (isDate(value)) return String(value.getTime());
  if (isUint8Array(value)) return Buffer.from(value.subarray(0, MAX_KEY_LENGTH)).toString('latin1');
  // MongoDB's ids and numbers are objects.
  const isPlain =
    ['string', 'number', 'bigint'].includes(typeof value) || '_bsontype' in Object(value);
  return isPlain ? String(value).slice(0, MAX_KEY_LENGTH) : undefined;
}

/** Visits each value inside, and says whether a list holds it. It returns false if there were too many. */
export function visitValues(
  whole: unknown,
  visit: (value: unknown, isListed: boolean, name: string) => void,
): boolean {
  let partsLeft = MAX_PARTS;
  function walk(value: unknown, isListed: boolean, name: string, depth: number): void {
    if (--partsLeft < 0) return;
    if (typeof value !== 'object' || !value || depth > MAX_DEPTH || keyText(value) !== undefined)
      return visit(value, isListed, name);
    const isList = Array.isArray(value) || isSet(value);
    const entries =
      isList || isMap(value) ? (value as Map<unknown, unknown>).entries() : dataOf(value);
    for (const [key, inner] of entries) {
      if (partsLeft < 0) return;
      walk(inner, isListed || isList, String(key), depth + 1);
    }
  }
  walk(whole, false, '', 0);
  return partsLeft >= 0;
}

/** A getter is the app's or the client's code, and must not run. */
function dataOf(value: object): [string, unknown][] {
  return Object.keys(value).map((key) => [key, Object.getOwnPropertyDescriptor(value, key)?.value]);
}

/** Gives nothing for a value that is too large to be compared whole. */
export function wholeText(whole: unknown): string | undefined {
  let text = '';
  const isWhole = visitValues(whole, (value, _, name) => {
    const shown =
      typeof value === 'string' ? value : (keyText(value) ?? (typeof value === 'boolean' && value));
    if (text.length <= 10 * MAX_PARTS) text += `${name}=${shown}\0`;
  });
  return isWhole && text.length <= 10 * MAX_PARTS ? text : undefined;
}
