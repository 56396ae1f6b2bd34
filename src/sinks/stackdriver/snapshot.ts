import { isOwn } from '../../aggregation/store/naming.js';
import type { Family, Series } from '../../aggregation/store/series.js';
import { wallNow } from '../../support/clock.js';
import { type TimeSeries, toTimeSeries, type Writer } from './time-series.js';

/** The service's limit. A distribution counts twice, since 200 take too long to encode at once. */
const MAX_SERIES_A_CALL = 200;

export interface Batch {
  readonly families: Set<Family>;
  readonly timeSeries: TimeSeries[];
}

/** Cuts the store's totals into calls, remembering what has to stay the same between them. */
export class Snapshots {
  /** Metrics that shared a refused call. Each goes alone until it lands, so it blocks no other. */
  readonly suspects = new Set<Family>();
  private readonly starts = new WeakMap<Series, number>();
  private previousEndMs = wallNow() - 1;

  /** Lazy, so that many series are converted a call at a time and do not block the event loop. */
  *batches(families: readonly Family[], writer: Writer, endMs: number): Generator<Batch> {
    // A series that is new was zero at the last snapshot. One that expired and came back may have a
    // point that ends there, and must start after it.
    const newStartMs = Math.min(this.previousEndMs + 1, endMs - 1);
    this.previousEndMs = endMs;
    const together = families.filter((family) => !this.suspects.has(family));
    for (const group of [together, ...[...this.suspects].map((family) => [family])]) {
      let batch: Batch = { families: new Set(), timeSeries: [] };
      let size = 0;
      for (const family of group) {
        for (const series of family.series.values()) {
          // Every series is billed, so a health counter is sent only once it has something to tell.
          if (isOwn(family.definition.name) && series.value === 0) continue;
          const startMs = this.starts.get(series) ?? newStartMs;
          this.starts.set(series, startMs);
          batch.families.add(family);
          batch.timeSeries.push(
            toTimeSeries(family.definition, series, writer, { startMs, endMs }),
          );
          size += series.buckets.length > 0 ? 2 : 1;
          if (size < MAX_SERIES_A_CALL) continue;
          yield batch;
          size = 0;
          batch = { families: new Set(), timeSeries: [] };
        }
      }
      if (batch.timeSeries.length > 0) yield batch;
    }
  }
}
