import { timerTitle } from '../../metrics/model/call.js';
import { metricsError, type Reporter } from '../../metrics/model/errors.js';
import type { TimerMeasurement } from '../../metrics/model/record.js';
import { errorOf, isBackground, type RequestRecord } from '../../metrics/model/record.js';
import { callKey, callTitle, isCall, mayBeNPlusOne } from '../../metrics/model/same-call.js';
import type { CallTree } from './call-tree.js';
import { type Period, Periods, Sum } from './periods.js';
import { ALL_BUCKETS, Tally } from './tally.js';

export const MAX_ROUTES = 500;
const MAX_ENTRIES = 3000;
/** Of those entries. Further statements and hosts are summed under their timer's name. */
const MAX_CALL_TITLES = 1000;
/** Further paths of one host are summed under the host, so that names in paths leave room for other calls. */
const MAX_VARIANTS = 200;
export const OTHER = '(other)';
/** Enough for a route's slowest request in a slot to take 1,000 times as long as its fastest. */
const SLOT_BUCKETS = 160;

/** A request that has no timer running for this long has paused. */
const PAUSE_MS = 100;
/** Calls that come in bursts smaller than this are polls, as in an event stream. */
const MIN_BURST = 3;

const routeSlot = (): Tally => new Tally(SLOT_BUCKETS);
const timerSlot = (): Tally => new Tally(0);

class Node {
  readonly children = new Map<string, Node>();
  private readonly tallies: Periods<Tally>;
  isCall = false;
  private request = { id: '', calls: 0, pauses: 0, burst: 0 };

  constructor(
    readonly name: string,
    makeSlot: (() => Tally) | undefined,
  ) {
    this.tallies = new Periods(new Tally(ALL_BUCKETS), makeSlot);
  }

  add(
    callsInRequest: number,
    { durationMs, selfMs }: { durationMs: number; selfMs: number },
    isError: boolean,
    now: number,
  ): void {
    for (const tally of this.tallies.at(now))
      tally.add(durationMs, selfMs, isError, callsInRequest);
  }

  /** Counts a call that may be a repeat, and returns how many its request has made. */
  repeat(id: string, burst: number): number {
    const { request } = this;
    if (request.id !== id) {
      request.id = id;
      request.calls = request.pauses = 0;
    } else if (request.burst !== burst) request.pauses++;
    request.burst = burst;
    return ++request.calls > MIN_BURST * request.pauses ? request.calls : 1;
  }

  /** Returns a quantile of the durations since the start. */
  quantile(share: number): number {
    return this.tallies.read('all', 0).quantile(share);
  }

  /** Without the timers that had no call in the period. */
  toTree(period: Period = 'all', now = 0): CallTree {
    const children = [...this.children.values()]
      .map((child) => child.toTree(period, now))
      .filter((child) => child.calls > 0 || child.children.length > 0)
      .sort((a, b) => b.totalMs - a.totalMs);
    return this.tallies.read(period, now).toTree(this.name, this.isCall, children);
  }
}

export interface RouteProfile {
  readonly root: Pick<Node, 'name' | 'toTree' | 'quantile'>;
  /** Totals by name, over all labels. */
  readonly counters: ReadonlyMap<string, Periods<Sum>>;
}

/** What a route is called in a profile: its method, or `job`, and its template. */
export function routeTitle({ method, route }: Pick<RequestRecord, 'method' | 'route'>): string {
  return `${method ?? 'job'} ${route}`;
}

/** Where each route's time goes. Beyond its bounds, routes and names are summed as `(other)`. */
export class Profile {
  private readonly byTitle = new Map<string, { root: Node; counters: Map<string, Periods<Sum>> }>();
  private entries = 0;
  private callTitles = 0;
  private readonly variants = new Map<string, number>();
  private hasReported = false;
  /** This changes with each record, and with each pause in one. */
  private burst = 0;

  constructor(
    private readonly reporter: Reporter,
    /** The inspector keeps periods and tells all calls apart. A summary is printed, so it shows no paths. */
    private readonly isDetailed = false,
  ) {}

  get routes(): ReadonlyMap<string, RouteProfile> {
    return this.byTitle;
  }

  /** Returns the route that the record was added to. */
  add(record: RequestRecord, now = 0): RouteProfile {
    const { isDetailed } = this;
    const title = this.admit(this.byTitle, routeTitle(record), this.byTitle.size < MAX_ROUTES);
    const route = this.byTitle.get(title) ?? {
      root: new Node(title, isDetailed ? routeSlot : undefined),
      counters: new Map<string, Periods<Sum>>(),
    };
    this.byTitle.set(title, route);
    if (record.part === 'main') route.root.add(1, record, errorOf(record) !== undefined, now);
    let busyUntil = -Infinity;
    for (const timer of record.timers) {
      if (timer.id === 0) continue;
      const title = isDetailed ? callTitle(timer) : timerTitle(timer);
      const node = this.nodeOf(route.root, timer, title);
      const mayRepeat = node.name === title && mayBeNPlusOne(timer) && !isBackground(record);
      if (timer.startMs - busyUntil >= PAUSE_MS) this.burst++;
      busyUntil = Math.max(busyUntil, timer.startMs + timer.durationMs);
      node.isCall = isCall(timer);
      node.add(
        mayRepeat ? node.repeat(record.id, this.burst) : 1,
        timer,
        'error_type' in timer.labels,
        now,
      );
    }
    for (const { name, value } of record.counters) {
      const key = this.admit(route.counters, name, this.entries < MAX_ENTRIES);
      let sums = route.counters.get(key);
      if (!sums) {
        sums = new Periods(new Sum(), isDetailed ? Sum.make : undefined);
        route.counters.set(key, sums);
        this.entries++;
      }
      for (const sum of sums.at(now)) sum.value += value;
    }
    return route;
  }

  private nodeOf(root: Node, timer: TimerMeasurement, title: string): Node {
    let parent = root;
    for (const step of timer.path) {
      parent = this.childOf(parent, step);
      if (parent.name === OTHER) return parent;
    }
    const key = callKey(timer, title);
    if (title === timer.name || parent.children.has(key)) return this.childOf(parent, key, title);
    if (this.callTitles >= MAX_CALL_TITLES) return this.childOf(parent, timer.name);
    const group = timerTitle(timer);
    const variants = this.variants.get(group) ?? 0;
    if (group !== title && variants >= MAX_VARIANTS) return this.childOf(parent, group);
    if (group !== title) this.variants.set(group, variants + 1);
    this.callTitles++;
    return this.childOf(parent, key, title);
  }

  private childOf({ children }: Node, given: string, title = given): Node {
    const key = this.admit(children, given, this.entries < MAX_ENTRIES);
    if (!children.has(key)) {
      const name = key === given ? title : key;
      children.set(key, new Node(name, this.isDetailed ? timerSlot : undefined));
      this.entries++;
    }
    return children.get(key) as Node;
  }

  private admit(table: ReadonlyMap<string, unknown>, key: string, hasRoom: boolean): string {
    if (hasRoom || table.has(key)) return key;
    if (!this.hasReported) {
      this.hasReported = true;
      const message = `The call trees hold ${MAX_ROUTES} routes or ${MAX_ENTRIES} names, so further routes and names show as ${OTHER}. Keep ids out of names and routes.`;
      this.reporter.report(metricsError('LIMIT_EXCEEDED', message));
    }
    return OTHER;
  }
}
