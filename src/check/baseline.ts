// The baseline is stored data: every later release must read format version 1.

import {
  existsSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { isObject } from '../support/checks.js';
import { quote } from '../support/text.js';

export const DEFAULT_BASELINE = 'reqstats.baseline.json';
export const REPEATED = 'repeated';
export const KINDS = ['database', 'outgoing'] as const;
const FORMAT_VERSION = 1;
const MAX_BYTES = 20_000_000;
const CONFLICT = /^(?:<{7}|={7}|>{7})(?: |\r?$)/m;
const STRINGS = /"[^"\\]*(?:\\.[^"\\]*)*"(\s*:)?/g;

/** A route has the most calls of each kind that one request made, and the most of each call. */
export type RouteFacts = Record<(typeof KINDS)[number], number> & {
  calls: Map<string, number | typeof REPEATED>;
};
export type Baseline = Map<string, RouteFacts>;

/** Returns nothing if there is no such file. It throws the reason why a file cannot be used. */
export function readBaseline(file: string): Baseline | undefined {
  const found = statSync(file, { throwIfNoEntry: false });
  if (!found) return undefined;
  demand(found.isFile(), 'it is not a file');
  demand(found.size <= MAX_BYTES, 'it is larger than 20 MB, so it is no baseline');
  const text = decode(readFileSync(file));
  demand(!CONFLICT.test(text), 'it has a merge conflict. Take either side, and run --update');
  demand(text.trim() !== '', 'it is empty. Delete it, and run --update');
  const stored: unknown = JSON.parse(text);
  const { version, routes } = (stored ?? {}) as Record<string, unknown>;
  demand(version !== undefined, 'it has no "version", so it is no baseline');
  demand(
    version === FORMAT_VERSION,
    `its version is ${quote(version)}, and this reqstats reads ${FORMAT_VERSION}. Upgrade reqstats`,
  );
  demand(isObject(routes), 'it has no "routes"');
  // JSON.parse would silently take the last of two equal keys, which a merge can leave behind.
  demand(
    countKeys(text) === countKeys(JSON.stringify(stored)),
    'a route or call stands in it twice. Delete one',
  );
  return new Map(
    Object.entries(routes as object).map(([title, facts]) => [title, factsOf(title, facts)]),
  );
}

/** Replaces the file in one step, so that it is never half written. */
export function writeBaseline(file: string, baseline: Baseline): void {
  const target = existsSync(file) ? realpathSync(file) : file;
  const draft = `${target}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, textOf(baseline));
    renameSync(draft, target);
  } finally {
    rmSync(draft, { force: true });
  }
}

export function textOf(baseline: Baseline): string {
  const routes = sorted(baseline, ({ database, outgoing, calls }) => ({
    database,
    outgoing,
    calls: sorted(calls, (most) => most),
  }));
  return `${JSON.stringify({ version: FORMAT_VERSION, routes }, null, 2)}\n`;
}

/** The order is that of code units, which no locale changes. */
function sorted<T>(map: ReadonlyMap<string, T>, store: (value: T) => unknown): object {
  return Object.fromEntries([...map.keys()].sort().map((key) => [key, store(map.get(key) as T)]));
}

function factsOf(title: string, stored: unknown): RouteFacts {
  const { database, outgoing, calls } = (stored ?? {}) as RouteFacts;
  const isCount = (value: unknown): boolean => Number.isInteger(value) && (value as number) >= 0;
  demand(
    [database, outgoing].every(isCount) &&
      isObject(calls) &&
      Object.values(calls).every((most) => isCount(most) || most === REPEATED),
    `${quote(title)} needs whole numbers for "database" and "outgoing", and a whole number or "repeated" for each of its "calls"`,
  );
  return { database, outgoing, calls: new Map(Object.entries(calls)) };
}

/** PowerShell and Notepad may save UTF-16. A decoder drops the byte order mark. */
function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}

function countKeys(json: string): number {
  let count = 0;
  for (const [, colon] of json.matchAll(STRINGS)) if (colon) count++;
  return count;
}

function demand(condition: boolean, reason: string): void {
  if (!condition) throw new Error(reason);
}
