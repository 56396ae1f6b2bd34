// These are the check's two rules: no new N+1, and no route makes more calls than it did.

import { type Baseline, KINDS, REPEATED, type RouteFacts } from './baseline.js';
import { OUTGOING } from './counting.js';
import type { RouteTally, Shape, Tally } from './tally.js';

/** A cache is filled by whichever request comes first, so the baseline keeps such calls apart from the routes. */
export const ONCE = '(once in a process)';
const NOTHING: RouteFacts = { database: 0, outgoing: 0, calls: new Map() };

type Kind = (typeof KINDS)[number];

/** A suspect is a call of a route, and how often the baseline has it there. */
export interface Suspect {
  route: string;
  call: string;
  count: number;
  known: number;
}

export type Finding =
  | { rule: 'repeated'; route: string; suspects: Suspect[] }
  | { rule: 'more'; route: string; suspects: Suspect[]; kind: Kind; now: number; before: number };

export class Verdict {
  readonly findings: Finding[] = [];
  /** These list routes. */
  readonly passed = { fewer: [] as string[], added: [] as string[], unreached: [] as string[] };
  knownRepeats = 0;
  /** This is the baseline that accepts the run. */
  readonly updated: Baseline;
  /** These are the calls that fill a cache, as far as one run can tell, each with the routes that made it. */
  private readonly warmUps = new Map<string, string[]>();
  private readonly knownOn: Map<string, string[]>;

  constructor(
    private readonly tally: Tally,
    private readonly baseline: Baseline | undefined,
  ) {
    this.updated = new Map(baseline);
    this.knownOn = routesByCall(baseline ?? new Map());
    for (const [call, titles] of routesByCall(tally.routes))
      if (this.isWarmUp(call, titles)) this.warmUps.set(call, titles);
    for (const title of [...tally.routes.keys()].sort()) this.judgeRoute(title);
    this.passed.unreached = [...this.updated.keys()]
      .filter((title) => title !== ONCE && !tally.routes.has(title))
      .sort();
    this.judgeWarmUps();
  }

  /** A warm-up is made once in a process, and its routes have also succeeded without it, or it has moved from another route. */
  private isWarmUp(call: string, titles: string[]): boolean {
    const knownOn = this.knownOn.get(call) ?? [];
    const routes = titles.map((title) => this.routeOf(title));
    if (!this.tally.isOnce(call) || routes.some((route) => this.isRepeated(route, call)))
      return false;
    if (titles.every((title) => knownOn.includes(title))) return false;
    const doesWithout = ({ shapes }: RouteTally): boolean =>
      [...shapes.values()].some(({ isSuccess, counts }) => isSuccess && !counts.has(call));
    return knownOn.some((title) => !titles.includes(title)) || routes.every(doesWithout);
  }

  private judgeRoute(title: string): void {
    const route = this.routeOf(title);
    const before = this.baseline?.get(title);
    const calls = [...route.calls].filter(([call]) => !this.warmUps.has(call));
    const repeated = calls
      .map(([call]) => call)
      .filter((call) => this.isRepeated(route, call))
      .sort();
    const known = [...(before?.calls ?? [])].flatMap(([call, most]) =>
      most === REPEATED ? call : [],
    );
    const facts: RouteFacts = {
      ...NOTHING,
      calls: new Map(
        calls.map(([call, { count }]) => [call, repeated.includes(call) ? REPEATED : count]),
      ),
    };
    for (const call of repeated) {
      const suspects = [
        { route: title, call, count: route.calls.get(call)?.repeats ?? 0, known: 0 },
      ];
      if (known.includes(call)) this.knownRepeats++;
      else this.findings.push({ rule: 'repeated', route: title, suspects });
    }
    for (const kind of KINDS) {
      facts[kind] = this.heaviest(route, kind, repeated).total;
      const { total: now, counts } = this.heaviest(route, kind, [...repeated, ...known]);
      // A new N+1 has its own finding.
      const others = counts.filter(([call]) => known.includes(call) || !repeated.includes(call));
      if (!before || sum(others, ([, count]) => count) <= before[kind]) continue;
      const all = others.map(([call, count]) => ({
        route: title,
        call,
        count,
        known: countIn(before, call),
      }));
      const grown = all.filter(({ count, known }) => count > known);
      const suspects = grown.length > 0 ? grown : all;
      this.findings.push({ rule: 'more', route: title, suspects, kind, now, before: before[kind] });
    }
    this.updated.set(title, facts);
    if (!before) this.passed.added.push(title);
    else if (
      KINDS.some((kind) => facts[kind] < before[kind]) ||
      known.some((call) => !repeated.includes(call))
    )
      this.passed.fewer.push(title);
  }

  /** Warm-ups are judged together, so that it does not matter which route made them. */
  private judgeWarmUps(): void {
    const before = this.baseline?.get(ONCE) ?? NOTHING;
    const made = [...this.warmUps].map(([call, titles]): Suspect => {
      const count = Math.max(
        ...titles.map((title) => this.routeOf(title).calls.get(call)?.count ?? 0),
      );
      return { route: titles.sort()[0] as string, call, count, known: countIn(before, call) };
    });
    // A run that left out routes may have left out their warm-ups too.
    const calls = new Map(this.passed.unreached.length > 0 ? before.calls : []);
    for (const { call, count } of made) calls.set(call, count);
    const facts = { ...NOTHING, calls };
    for (const kind of KINDS) {
      facts[kind] = sum(
        [...calls.keys()].filter((call) => kindOf(call) === kind),
        (call) => countIn(facts, call),
      );
      const judged = made.filter(
        ({ route, call, known }) =>
          kindOf(call) === kind &&
          (known > 0 || (!this.knownOn.has(call) && this.baseline?.has(route))),
      );
      const now = sum(judged, ({ count }) => count);
      const suspects = judged.filter(({ count, known }) => count > known);
      if (now > before[kind])
        this.findings.push({
          rule: 'more',
          route: ONCE,
          suspects,
          kind,
          now,
          before: before[kind],
        });
    }
    if (calls.size > 0) this.updated.set(ONCE, facts);
    else this.updated.delete(ONCE);
  }

  /** Returns the request with the most calls of a kind. An N+1 counts once, as the call that mends it will. */
  private heaviest(
    { shapes }: RouteTally,
    kind: Kind,
    repeated: string[],
  ): { total: number; counts: [string, number][] } {
    const weigh = (shape: Shape): { total: number; counts: [string, number][] } => {
      const counts = [...shape.counts]
        .filter(([call]) => kindOf(call) === kind && !this.warmUps.has(call))
        .map(([call, count]): [string, number] => [call, repeated.includes(call) ? 1 : count]);
      return { total: sum(counts, ([, count]) => count), counts };
    };
    return Array.from(shapes.values(), weigh).reduce((a, b) => (b.total > a.total ? b : a));
  }

  private isRepeated({ calls }: RouteTally, call: string): boolean {
    return (calls.get(call)?.repeats ?? 0) >= this.tally.repeats;
  }

  private routeOf(title: string): RouteTally {
    return this.tally.routes.get(title) as RouteTally;
  }
}

function routesByCall(
  routes: ReadonlyMap<string, { calls: ReadonlyMap<string, unknown> }>,
): Map<string, string[]> {
  const byCall = new Map<string, string[]>();
  for (const [title, { calls }] of routes)
    for (const call of calls.keys()) byCall.get(call)?.push(title) ?? byCall.set(call, [title]);
  return byCall;
}

function kindOf(call: string): Kind {
  return call.startsWith(OUTGOING) ? 'outgoing' : 'database';
}

function countIn({ calls }: RouteFacts, call: string): number {
  const most = calls.get(call) ?? 0;
  return most === REPEATED ? 1 : most;
}

function sum<T>(items: T[], amountOf: (item: T) => number): number {
  return items.reduce((total, item) => total + amountOf(item), 0);
}
