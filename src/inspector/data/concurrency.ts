import { wallNow } from '../../support/clock.js';

const MAX_ENDS = 1000;

/**
 * How many requests of a route overlapped. A route is known only when a request ends, so this works
 * from finished requests, in the order of their ends.
 */
export class Concurrency {
  /** Earlier ends, each with the number of requests known to have been open then. Those numbers fall. */
  private ends: { at: number; open: number }[] = [];

  /** Returns the most that were open at once while this one ran, of those that have ended. */
  add(startedAt: number, durationMs: number): number {
    const { ends } = this;
    const at = Math.max(startedAt + durationMs, ends.at(-1)?.at ?? 0);
    // The wall clock was set back.
    if (at > wallNow() + 1000) ends.length = 0;
    let most = 1;
    let i = ends.length - 1;
    // A start is rounded down to the millisecond, so only a longer overlap is certain.
    for (let end = ends[i]; end && end.at > startedAt + 1; end = ends[--i]) most = ++end.open;
    // Whatever overlaps an end overlaps the later ones too, so an end that is no higher is of no use.
    if (i >= 0 && (ends[i]?.open ?? 0) <= most) ends.splice(i, 1);
    if (ends.length < MAX_ENDS)
      ends.push({ at: ends.length > 0 ? at : startedAt + durationMs, open: 1 });
    return most;
  }
}
