import type { Place } from '../diagnosis/place.js';
import { isCall } from '../diagnosis/same-call.js';
import type { RequestRecord } from '../metrics/model/record.js';
import { routeTitle } from '../metrics/model/record.js';
import { type Made, RequestCalls } from './counting.js';

/** The tally keeps at most this much text. A run that needs more cannot be judged. */
const MAX_BYTES = 100_000_000;
const ENTRY_BYTES = 300;

/** This is what some of a route's requests did: how often each made each call. */
export interface Shape {
  readonly isSuccess: boolean;
  readonly counts: ReadonlyMap<string, number>;
}

export interface RouteTally {
  readonly shapes: Map<string, Shape>;
  /** Each call has the most that one request made of it, and the working folder that its line is relative to. */
  readonly calls: Map<string, Made & { folder: string }>;
}

/** The tally is what a suite's requests did, without anything that depends on their order. */
export class Tally {
  readonly routes = new Map<string, RouteTally>();
  readonly totals = { requests: 0, calls: 0, cutShort: 0, lateCalls: 0, unmatched: 0 };
  /** These are the calls of the requests and jobs that have not ended, by id. */
  readonly open = new Map<string, RequestCalls>();
  /** This says of each call in which part it was last made, and whether any part made it in two requests. */
  private readonly parts = new Map<string, { last: object; isOnce: boolean }>();
  private part = { folder: '' };
  private bytes = 0;

  constructor(readonly repeats: number) {}

  /** A part is a process, or a test file that has its own modules. */
  beginPart(folder: string): void {
    this.part = { folder };
  }

  begin(id: string): RequestCalls {
    const calls = this.open.get(id) ?? new RequestCalls();
    this.open.set(id, calls);
    return calls;
  }

  add(record: RequestRecord): void {
    const { id, part, timers, aborted } = record;
    if (part === 'late') {
      this.totals.lateCalls += timers.filter(isCall).length;
      return;
    }
    const calls = this.begin(id);
    calls.add(timers);
    if (part === 'early') return;
    this.open.delete(id);
    const whole = timers.find((timer) => timer.id === 0);
    // How far such a request got is a matter of time.
    if (aborted || whole?.labels.event_stream || whole?.outcome === 'unfinished')
      this.totals.cutShort++;
    else
      this.addRequest(
        routeTitle(record),
        calls,
        whole?.outcome === 'ok' && (record.status ?? 0) < 400,
      );
  }

  /** Says whether no part made this call in more than one request, as with a cache that is filled once. */
  isOnce(call: string): boolean {
    return this.parts.get(call)?.isOnce ?? false;
  }

  private addRequest(title: string, calls: RequestCalls, isSuccess: boolean): void {
    this.totals.requests++;
    this.totals.calls += calls.total;
    if (title.endsWith(' (unmatched)') && calls.total > 0) this.totals.unmatched++;
    const route = this.routes.get(title) ?? { shapes: new Map(), calls: new Map() };
    this.keep(this.routes, title, route);
    const counts: [string, number][] = [];
    for (const [call, made] of calls) {
      counts.push([call, made.repeats >= this.repeats ? 1 : made.count]);
      const known = route.calls.get(call) ?? {
        count: 0,
        repeats: -1,
        place: undefined,
        folder: '',
      };
      const worst = rank(made) > rank(known) ? { ...made, folder: this.part.folder } : known;
      this.keep(route.calls, call, { ...worst, count: Math.max(known.count, made.count) });
      const { last, isOnce = true } = this.parts.get(call) ?? {};
      this.keep(this.parts, call, { last: this.part, isOnce: isOnce && last !== this.part });
    }
    this.keep(route.shapes, `${isSuccess} ${counts.sort().join('\n')}`, {
      isSuccess,
      counts: new Map(counts),
    });
  }

  private keep<T>(table: Map<string, T>, key: string, value: T): void {
    if (!table.has(key)) this.bytes += 4 * key.length + ENTRY_BYTES;
    if (this.bytes > MAX_BYTES)
      throw new Error(
        'the suite has too many different routes or calls. Is there an id in their names?',
      );
    table.set(key, value);
  }
}

/** The line with the most repeats stands for a call, and a known line wins over none. */
function rank({ repeats, place }: { repeats: number; place: Place | undefined }): number {
  return 2 * repeats + Number(place !== undefined);
}
