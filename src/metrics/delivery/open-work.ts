import { labelsKey } from '../model/labels.js';
import type { RecordedLabels } from '../model/record.js';
import type { RunningRequest } from '../model/sink.js';

const MAX_LISTED = 10_000;
const MAX_LABEL_SETS = 100;

/** A request or job that may still record. */
export interface Work {
  /** `undefined` once the response has ended and only `time()` calls remain. */
  describe(): RunningRequest | undefined;
  /** Delivers what was written so far, as an early or a late record. */
  handOver(): void;
}

/** The requests and jobs that one sink still expects records from. */
export class OpenWork {
  count = 0;
  /** Oldest first. Not a Set, whose discarded tables keep ended requests from the young collector. */
  readonly listed: Work[] = [];
  /** Ended requests with late writes, for at most one turn of the event loop. */
  readonly late = new Set<Work>();
  /** Counts of timed requests, by the key of their mount's static labels. */
  readonly active = new Map<string, { labels: RecordedLabels; count: number }>();

  enter(work: Work): void {
    this.count++;
    if (this.listed.length < MAX_LISTED) this.listed.push(work);
  }

  leave(work: Work): void {
    this.count--;
    const at = this.listed.lastIndexOf(work);
    if (at < 0) return;
    // Not `splice`, which costs as much as recording a counter.
    for (let i = at + 1; i < this.listed.length; i++) this.listed[i - 1] = this.listed[i] as Work;
    this.listed.pop();
  }

  activeRequests(labels: RecordedLabels, key = labelsKey(labels)): { count: number } {
    const known = this.active.get(key);
    if (known) return known;
    const active = { labels, count: 0 };
    if (this.active.size < MAX_LABEL_SETS) this.active.set(key, active);
    return active;
  }
}
