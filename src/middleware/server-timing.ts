import type { ServerResponse } from 'node:http';
import type { Scope } from '../metrics/scope.js';

const HEADER = 'Server-Timing';
const MAX_BYTES = 2000;
/** Room for the last entry, which tells how many timers did not fit. */
const OMITTED_BYTES = 40;
const announced = new WeakSet<Scope>();

/** Adds the timers as the headers go out, if `isWanted` then says so. Keeps an existing value. */
export function sendServerTiming(res: ServerResponse, scope: Scope, isWanted: () => unknown): void {
  const writeHead = res.writeHead.bind(res) as (...args: unknown[]) => ServerResponse;
  res.writeHead = (...args: unknown[]): ServerResponse => {
    if (res.headersSent || announced.has(scope) || !isWanted()) return writeHead(...args);
    announced.add(scope);
    const value = describeTimers(scope);
    const given = args.at(-1);
    const existing = [res.getHeader(HEADER) ?? []].flat();
    if (typeof given !== 'object' || given === null) {
      res.setHeader(HEADER, [...existing, value].join(', '));
      return writeHead(...args);
    }
    // Headers passed to writeHead replace those set before, so the value has to go in there.
    const pairs = pairsOf(given);
    const isOurs = ([name]: unknown[]): boolean => String(name).toLowerCase() === 'server-timing';
    const passed = pairs.filter(isOurs).flatMap(([, text]) => text ?? []);
    const merged = [...(passed.length > 0 ? passed : existing), value].join(', ');
    const all = [...pairs.filter((pair) => !isOurs(pair)), [HEADER, merged]];
    return writeHead(
      ...args.slice(0, -1),
      Array.isArray(given) ? all.flat() : Object.fromEntries(all),
    );
  };
}

/** `writeHead` takes an object, a list of pairs, or one flat list of names and values. */
function pairsOf(headers: object): unknown[][] {
  if (!Array.isArray(headers)) return Object.entries(headers);
  if (Array.isArray(headers[0])) return headers;
  return headers.flatMap((name, i) => (i % 2 === 0 ? [[name, headers[i + 1]]] : []));
}

function describeTimers(scope: Scope): string {
  const sums = new Map<string, { name: string; ms: number; calls: number }>();
  for (const { name, elapsedMs } of [
    ...scope.finishedSpans.toArray(),
    ...scope.openSpans.toArray(),
  ]) {
    const sum = sums.get(name) ?? { name, ms: 0, calls: 0 };
    sum.ms += elapsedMs;
    sum.calls++;
    sums.set(name, sum);
  }
  let value = `total;dur=${scope.interval.elapsedMs.toFixed(2)}`;
  let omitted = sums.size;
  for (const { name, ms, calls } of [...sums.values()].sort((a, b) => b.ms - a.ms)) {
    const repeats = calls > 1 ? `;desc="${name} x${calls}"` : '';
    // "/" is the one character of a name that a token cannot hold, and no name holds "-".
    const entry = `, ${name.replaceAll('/', '-')};dur=${ms.toFixed(2)}${repeats}`;
    if (value.length + entry.length > MAX_BYTES - OMITTED_BYTES) break;
    value += entry;
    omitted--;
  }
  return omitted > 0 ? `${value}, omitted;desc="${omitted} more timers"` : value;
}
