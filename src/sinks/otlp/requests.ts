import { DROPPED } from '../../aggregation/store/naming.js';
import type { Family, Series } from '../../aggregation/store/series.js';
import { clearSeries } from '../../aggregation/store/series.js';
import type { Attributes } from '../support/attributes.js';
import { ExportRequest } from './messages.js';

/** Well below the 4 MB that receivers commonly take, and a few milliseconds of work. */
const MAX_BYTES = 200_000;

export interface Encoded {
  readonly message: Uint8Array;
  /** What is gone if a delta never arrives. The losses that it tells of are then still to be told. */
  readonly measurements: number;
}

/** Cuts the store into requests, remembering when each series started. */
export class Requests {
  private readonly starts = new WeakMap<Series, number>();
  private readonly bornMs = Date.now() - 1;
  private previousEndMs = this.bornMs;
  /** The end of the last export that came to its last series. */
  private wholeEndMs = this.bornMs;

  constructor(
    private readonly isDelta: boolean,
    private readonly maxPoints: number,
  ) {}

  /**
   * Lazy, so that a request is made only once the one before has been taken. With `delta`, a series
   * is emptied as it is read, and those that are never reached keep their counts for the next time.
   */
  *of(families: readonly Family[], resource: Attributes): Generator<Encoded> {
    // A total that expired and came back must start after its last point, even in a broken export.
    const newStartMs = this.isDelta ? this.wholeEndMs : this.previousEndMs;
    let request = new ExportRequest(resource, this.isDelta);
    let endMs = this.nextEndMs();
    let measurements = 0;
    for (const family of families) {
      const isTotal = family.definition.type !== 'gauge';
      for (const series of family.series.values()) {
        const startMs = isTotal ? (this.starts.get(series) ?? newStartMs) : this.bornMs;
        const isEmptied = isTotal && this.isDelta;
        if (isTotal) this.starts.set(series, isEmptied ? endMs : startMs);
        if (isEmptied && series.count === 0 && series.value === 0) continue;
        request.add(family, series, { startMs, endMs });
        if (isEmptied) {
          measurements += family.definition.name === DROPPED ? series.value : series.count || 1;
          clearSeries(series);
        }
        if (request.points < this.maxPoints && request.bytes < MAX_BYTES) continue;
        yield { message: request.finish(), measurements };
        request = new ExportRequest(resource, this.isDelta);
        endMs = this.nextEndMs();
        measurements = 0;
      }
    }
    this.wholeEndMs = endMs;
    if (request.points > 0) yield { message: request.finish(), measurements };
  }

  /** Always later than the last, even if the clock is set back. */
  private nextEndMs(): number {
    this.previousEndMs = Math.max(Date.now(), this.previousEndMs + 1);
    return this.previousEndMs;
  }
}
