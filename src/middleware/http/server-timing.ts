import type { ServerResponse } from 'node:http';
import type { Reporter } from '../../metrics/model/errors.js';
import { ask } from '../../metrics/model/options.js';
import type { BagTimer } from '../../metrics/recording/timers/timer.js';
import type { Work } from '../../metrics/recording/work.js';
import { patch } from '../../support/patch.js';

const HEADER = 'Server-Timing';
const MAX_BYTES = 2000;
/** Room for the last entry, which tells how many timers did not fit. */
const OMITTED_BYTES = 40;
const MAX_NAMES = 10_000;

type Sums = Map<string, { name: string; ms: number; calls: number }>;

/** One response's header. It is made as the headers go out, and keeps an existing value. */
export class ServerTiming {
  /** Of the timers that have left in early records. */
  private readonly earlier: Sums = new Map();
  private isSent = false;

  constructor(
    private readonly res: ServerResponse,
    private readonly work: Work,
  ) {}

  remember(timers: readonly BagTimer[]): void {
    if (!this.res.headersSent) addUp(timers, this.earlier);
  }

  sendIf(mount: Reporter, option: true | ((...args: never) => boolean), given: unknown[]): void {
    const { res } = this;
    patch(res, 'writeHead', (writeHead, _, args) => {
      if (res.headersSent || this.isSent) return writeHead.apply(res, args);
      this.isSent = option === true || Boolean(ask(mount, 'serverTiming', option, given as never));
      return writeHead.apply(res, this.isSent ? withHeader(res, args, this.describe()) : args);
    });
  }

  private describe(): string {
    const { recipients, timers } = this.work;
    const sums = addUp(
      [...(recipients[0]?.draft?.timers ?? []), ...timers.open.toArray()],
      this.earlier,
    );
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
}

/** Adds the value to the response, or to the arguments of `writeHead`, which it returns. */
function withHeader(res: ServerResponse, args: unknown[], value: string): unknown[] {
  const given = args.at(-1);
  const existing = [res.getHeader(HEADER) ?? []].flat();
  if (typeof given !== 'object' || given === null) {
    res.setHeader(HEADER, [...existing, value].join(', '));
    return args;
  }
  // Headers passed to writeHead replace those set before, so the value has to go in there.
  const pairs = pairsOf(given);
  const isOurs = ([name]: unknown[]): boolean => String(name).toLowerCase() === 'server-timing';
  const passed = pairs.filter(isOurs).flatMap(([, text]) => text ?? []);
  const merged = [...(passed.length > 0 ? passed : existing), value].join(', ');
  const all = [...pairs.filter((pair) => !isOurs(pair)), [HEADER, merged]];
  return args.with(-1, Array.isArray(given) ? all.flat() : Object.fromEntries(all));
}

/** `writeHead` takes an object, a list of pairs, or one flat list of names and values. */
function pairsOf(headers: object): unknown[][] {
  if (!Array.isArray(headers)) return Object.entries(headers);
  if (Array.isArray(headers[0])) return headers;
  return headers.flatMap((name, i) => (i % 2 === 0 ? [[name, headers[i + 1]]] : []));
}

function addUp(timers: readonly BagTimer[], sums: Sums): Sums {
  for (const { name, elapsedMs } of timers) {
    const sum = sums.get(name) ?? { name, ms: 0, calls: 0 };
    sum.ms += elapsedMs;
    sum.calls++;
    if (sums.size < MAX_NAMES) sums.set(name, sum);
  }
  return sums;
}
