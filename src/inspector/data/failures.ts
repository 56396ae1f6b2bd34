import { type Period, Periods, Sum } from '../../aggregation/profile/periods.js';
import type { Failure } from '../json.js';
import { throwerInApp } from '../places.js';
import type { KeptRequest } from './kept-request.js';

const MAX_GROUPS = 200;

type Group = Omit<Failure, 'count'> & { counts: Periods<Sum> };

/** Failures by route, type and line of the app. Beyond the bound, the group that has been quiet longest is forgotten. */
export class Failures {
  /** How many failures were in the groups that are forgotten. */
  forgotten = 0;
  private readonly groups = new Map<string, Group>();

  add(title: string, { failure, summary: latest, cause }: KeptRequest, now: number): void {
    const type = failure ?? '';
    const place = throwerInApp(cause?.stack) ?? null;
    const key = JSON.stringify([title, type, place?.file, place?.line]);
    const counts = this.groups.get(key)?.counts ?? new Periods(new Sum(), Sum.make);
    for (const count of counts.at(now)) count.value++;
    this.groups.delete(key);
    this.groups.set(key, { title, type, place, latest, cause, counts });
    if (this.groups.size <= MAX_GROUPS) return;
    const [oldest, group] = this.groups.entries().next().value as [string, Group];
    this.forgotten += group.counts.read('all', now).value;
    this.groups.delete(oldest);
  }

  /** Every group, also those with a count of 0 in the period. */
  read(period: Period, now: number): Failure[] {
    return [...this.groups.values()].map(({ counts, ...group }) => ({
      ...group,
      count: counts.read(period, now).value,
    }));
  }
}
