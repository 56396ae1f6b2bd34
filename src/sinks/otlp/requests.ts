import { DROPPED, isKnownAhead } from '../../aggregation/store/naming.js';
import type { Family, Series } from '../../aggregation/store/series.js';
import { clearSeries, newSeries } from '../../aggregation/store/series.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { wallNow } from '../../support/clock.js';
import type { Attributes } from '../support/attributes.js';
import type { Receiver } from './google.js';
import { ExportRequest, type Period } from './messages.js';
import type { PrometheusClashes } from './prometheus-clashes.js';

/** Well below the 4 MB that receivers commonly take, and a few milliseconds of work. */
const MAX_BYTES = 200_000;

export interface Encoded {
  readonly message: Uint8Array;
  readonly points: number;
  /** What is gone if a delta never arrives. The losses that it tells of are then still to be told. */
  readonly measurements: number;
}

/** Cuts the store into requests, remembering when each series started. */
export class Requests {
  private readonly starts = new WeakMap<Series, number>();
  private readonly bornMs = wallNow() - 2;
  private previousEndMs = this.bornMs;
  /** The end of the last export that came to its last series. */
  private wholeEndMs = this.bornMs;

  /** How many series to pass over, so that an export that broke off goes on where it did. */
  private resumeAt = 0;

  constructor(
    private readonly isDelta: boolean,
    private readonly receiver: Pick<Receiver, 'maxPoints' | 'spacingMs'>,
    private readonly attributesOf: (recordedName: string, labels: RecordedLabels) => Attributes,
    private readonly clashes: PrometheusClashes,
  ) {}

  get lastEndMs(): number {
    return this.previousEndMs > this.bornMs ? this.previousEndMs : -Infinity;
  }

  /**
   * Lazy, so that a request is made only once the one before has been taken. With `delta`, a series
   * is emptied as it is read, and those that are never reached keep their counts for the next time.
   */
  *of(families: readonly Family[], resource: Attributes): Generator<Encoded> {
    // A total that expired and came back must start after its last point, even in a broken export.
    const newStartMs = this.isDelta ? this.wholeEndMs : this.previousEndMs;
    const all = families.flatMap((family) =>
      Array.from(family.series.values(), (series) => ({ family, series })),
    );
    const first = this.resumeAt;
    let request = new ExportRequest(resource, this.isDelta);
    // Every series must end `spacingMs` after its last point, even if this export did not wait.
    let endMs = this.nextEndMs(this.lastEndMs + this.receiver.spacingMs);
    let measurements = 0;
    for (let i = 0; i < all.length; i++) {
      const { family, series } = all[(first + i) % all.length] as (typeof all)[number];
      measurements += this.add(request, family, series, { startMs: newStartMs, endMs });
      if (request.points < this.receiver.maxPoints && request.bytes < MAX_BYTES) continue;
      const next = (first + i + 1) % all.length;
      // A delta that is turned away is held and sent again, where a total has to be read anew.
      if (this.isDelta) this.resumeAt = next;
      yield { message: request.finish(), points: request.points, measurements };
      this.resumeAt = next;
      request = new ExportRequest(resource, this.isDelta);
      endMs = this.nextEndMs();
      measurements = 0;
    }
    this.wholeEndMs = endMs;
    if (request.points > 0)
      yield { message: request.finish(), points: request.points, measurements };
    this.resumeAt = 0;
  }

  /** Returns the measurements that only this request has now. A series that is new starts as `period` does. */
  private add(request: ExportRequest, family: Family, series: Series, period: Period): number {
    const { definition } = family;
    const { endMs } = period;
    const attributes = (): Attributes => this.attributesOf(definition.recordedName, series.labels);
    const known = this.starts.get(series);
    if (known === undefined) this.clashes.checkLabels(family, series);
    if (definition.type === 'gauge') {
      request.add(family, series, attributes(), { startMs: this.bornMs, endMs });
      return 0;
    }
    const startMs = known ?? period.startMs;
    const isEmpty = series.count === 0 && series.value === 0;
    const isAhead = isKnownAhead(family, series);
    this.starts.set(series, this.isDelta ? endMs : startMs);
    if (this.isDelta && isEmpty && !isAhead) return 0;
    // A back end sees no increase in a series' first point. Google takes only one point at a time.
    const needsZero =
      known === undefined && isAhead && !isEmpty && !this.isDelta && this.receiver.spacingMs === 0;
    if (needsZero && startMs + 1 < endMs)
      request.add(family, newSeries(definition, series.labels), attributes(), {
        startMs,
        endMs: startMs + 1,
      });
    request.add(family, series, attributes(), { startMs, endMs });
    if (!this.isDelta || isEmpty) return 0;
    const measurements = definition.name === DROPPED ? series.value : series.count || 1;
    clearSeries(series);
    return measurements;
  }

  /** Always later than the last, even if the clock is set back. */
  private nextEndMs(earliestMs = 0): number {
    this.previousEndMs = Math.max(wallNow(), this.previousEndMs + 1, earliestMs);
    return this.previousEndMs;
  }
}
