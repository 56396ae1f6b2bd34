import { copyText, quote } from '../../support/text.js';
import { metricsError, type Reporter } from './errors.js';
import type { RecordedLabels } from './record.js';

/** Labels as given. Keys become snake case; `undefined`, `null` and `''` leave a label out. */
export type Labels = Readonly<Record<string, string | number | boolean | null | undefined>>;

export const ROUTE = 'http_route';
export const METHOD = 'http_request_method';
export const STATUS = 'http_response_status_code';
export const UNMATCHED = '(unmatched)';
export const MAX_VALUE_BYTES = 1024;

const RESERVED = new Set(['le', 'overflow', ROUTE, METHOD, STATUS]);

/** The methods that get a label of their own, in OpenTelemetry's convention. */
const METHODS = new Set('GET POST PUT DELETE PATCH HEAD OPTIONS CONNECT TRACE QUERY'.split(' '));

export function methodLabel(method = ''): string {
  return METHODS.has(method) ? method : '_OTHER';
}

/** The snake-case form of a key, or `undefined` if it has none. */
export function labelKey(key: string): string | undefined {
  if (key.length > 100 || !/^[A-Za-z][\w./ -]*$/.test(key)) return undefined;
  const snake = key
    .replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|[./ -]+/g, '_')
    .toLowerCase();
  return snake.length <= 100 ? snake : undefined;
}

/** A user's label in its stored form, or `undefined` once the reason has been reported. */
export function acceptLabel(
  key: string,
  value: unknown,
  reporter: Reporter,
): { key: string; value: string } | undefined {
  const refuse = (reason: string): undefined => {
    const message = `The label ${quote(key)} was left out: ${reason}.`;
    reporter.report(metricsError('ILLEGAL_LABEL', message));
  };
  const snake = labelKey(key);
  if (snake === undefined) {
    return refuse('use at most 100 letters, digits, "_", "." or "-", starting with a letter');
  }
  if (RESERVED.has(snake)) return refuse(`${snake} is reserved, so choose another key`);
  if (typeof value === 'object' || typeof value === 'function' || typeof value === 'symbol') {
    return refuse('give it a string, number or boolean, and pass larger values to annotate()');
  }
  const text = String(value);
  const stored = copyText(text, MAX_VALUE_BYTES);
  if (stored.length < text.length) {
    const message = `The label ${quote(key)} was cut to 1,024 bytes. Pass long text to annotate().`;
    reporter.report(metricsError('LIMIT_EXCEEDED', message));
  }
  return { key: snake, value: stored };
}

/** A string that is equal for equal labels in any order, and differs for all others. */
export function labelsKey(labels: RecordedLabels): string {
  const parts: string[] = [];
  for (const key of Object.keys(labels).sort()) {
    const value = labels[key] as string;
    parts.push(`${key}=${value.length}:${value}`);
  }
  return parts.join();
}

/** The most that the text of labels takes: once in them and once in their key, at two bytes a character. */
export function keyBytes(key: string): number {
  return 4 * key.length;
}

/** Marks labels whose very object will come again, so that a table may keep it and find it by identity. */
export function asLasting<Given extends RecordedLabels>(labels: Given): Readonly<Given> {
  return Object.freeze(labels);
}

export function isLasting(labels: RecordedLabels): boolean {
  return Object.isFrozen(labels);
}
