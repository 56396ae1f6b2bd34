import type { ServerResponse } from 'node:http';
import type { BagTimer } from '../../metrics/recording/timer.js';
import type { Timers } from '../../metrics/recording/timers.js';

const HEADER = 'Server-Timing';
const MAX_BYTES = 2000;
/** Room for the last entry, which tells how many timers did not fit. */
const OMITTED_BYTES = 40;
const MAX_NAMES = 10_000;

type Sums = Map<string, { name: string; ms: number; calls: number }>;

const announced = new WeakSet<Timers>();
/** Of the timers that have left in early records. */
const earlier = new WeakMap<Timers, Sums>();

/** Adds the timers as the headers go out, if `isWanted` then says so. Keeps an existing value. */
export function sendServerTiming(
  res: ServerResponse,
  timers: Timers,
  isWanted: () => unknown,
): void {
  timers.onTaken = (taken) => {
    if (!res.headersSent) earlier.set(timers, addUp(taken, earlier.get(timers)));
  };
  const writeHead = res.writeHead.bind(res) as (...args: unknown[]) => ServerResponse;
  res.writeHead = (...args: unknown[]): ServerResponse => {
    if (res.headersSent || announced.has(timers) || !isWanted()) return writeHead(...args);
    announced.add(timers);
    const value = describeTimers(timers);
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

function addUp(timers: readonly BagTimer[], sums: Sums = new Map()): Sums {
  for (const { name, elapsedMs } of timers) {
    const sum = sums.get(name) ?? { name, ms: 0, calls: 0 };
    sum.ms += elapsedMs;
    sum.calls++;
    if (sums.size < MAX_NAMES) sums.set(name, sum);
  }
  return sums;
}

function describeTimers(timers: Timers): string {
  const sums = addUp([...timers.finished, ...timers.open], earlier.get(timers));
  let value = `total;dur=${timers.whole.elapsedMs.toFixed(2)}`;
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
