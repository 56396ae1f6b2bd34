import { placeText } from '../../diagnosis/place.js';
import type { Member } from '../data/member.js';
import type { Ended, Measured } from '../feed.js';
import type { FunctionTime, LoopReport, RouteCpu } from '../json.js';

type Spent = LoopReport['outside'];

/** This reads the parts of a measurement as one, over all processes. */
export class WholeMeasurement {
  readonly report: LoopReport;
  private readonly parts: Measured[];

  static of(parts: ReadonlyMap<Member, Measured>): WholeMeasurement | undefined {
    return parts.size > 0 ? new WholeMeasurement([...parts]) : undefined;
  }

  private constructor(parts: [Member, Measured][]) {
    this.parts = parts.map(([, part]) => part);
    const reports = this.parts.map(({ report }) => report);
    const named = <T extends Spent>(spent: T, { name }: Member): T =>
      parts.length > 1 ? { ...spent, process: name } : spent;
    const routes = parts.flatMap(([member, { report }]) =>
      report.routes.map((route) => named(route, member)),
    );
    this.report = {
      ...(reports[0] as Measured['report']),
      // A process that has frozen or gone would keep the others' results back.
      isRunning: parts.some(([{ state }, { report }]) => report.isRunning && state === 'running'),
      elapsedMs: Math.max(...reports.map(({ elapsedMs }) => elapsedMs)),
      pauseMs: Math.max(...reports.map(({ pauseMs }) => pauseMs)),
      outside: addSpent(parts.map(([member, { report }]) => named(report.outside, member))),
      routes: groups(routes, ({ title }) => title).map((same) => ({
        ...addSpent(same),
        requests: sum(same, 'requests'),
      })),
      processes: parts.map(([{ id, name }, { body }]) => ({ id, name, hasProfile: !!body })),
    };
  }

  get endedAt(): number {
    return this.report.startedAt + this.report.elapsedMs;
  }

  cpuOf(title: string): RouteCpu | undefined {
    const all = this.parts.flatMap(({ cpu }) => ofRoute(cpu, title));
    if (all.length === 0) return undefined;
    const functions = addTimes(all.flatMap((each) => each.functions));
    return {
      totalMs: sum(all, 'totalMs'),
      functions: functions.sort((a, b) => Number(b.isOwn) - Number(a.isOwn)),
      flame: addTimes(all.flatMap((each) => each.flame)),
    };
  }

  endedOf(title: string): Ended {
    const all = this.parts.flatMap(({ ended }) => ofRoute(ended, title));
    return {
      count: sum(all, 'count'),
      totalMs: sum(all, 'totalMs'),
      waitedMs: sum(all, 'waitedMs'),
    };
  }
}

function ofRoute<T>(byRoute: [string, T][], title: string): T[] {
  return byRoute.filter(([each]) => each === title).map(([, value]) => value);
}

/** The process with the longest callback names the heaviest function. */
function addSpent<T extends Spent>(all: T[]): T {
  const longest = all.reduce((a, b) => (b.longestMs > a.longestMs ? b : a));
  return { ...longest, totalMs: sum(all, 'totalMs') };
}

/** Adds up the times of the same functions, and of their children. The heaviest comes first. */
function addTimes<T extends FunctionTime & { children?: T[] }>(all: T[]): T[] {
  return groups(all, (each) => `${each.name} ${placeText(each)}`)
    .map((same) => ({
      ...same[0],
      ms: sum(same, 'ms'),
      ...(same[0].children && { children: addTimes(same.flatMap((each) => each.children ?? [])) }),
    }))
    .sort((a, b) => b.ms - a.ms);
}

function groups<T>(items: T[], keyOf: (item: T) => string): [T, ...T[]][] {
  const byKey = new Map<string, [T, ...T[]]>();
  for (const item of items) byKey.get(keyOf(item))?.push(item) ?? byKey.set(keyOf(item), [item]);
  return [...byKey.values()];
}

function sum<Key extends string>(items: Record<Key, number>[], key: Key): number {
  return items.reduce((total, item) => total + item[key], 0);
}
