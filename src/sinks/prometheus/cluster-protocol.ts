import { newExponential } from '../../aggregation/exponential.js';
import type { Definition, Family, Series } from '../../aggregation/store/series.js';
import type { Store } from '../../aggregation/store/store.js';
import { labelsKey } from '../../metrics/model/labels.js';
import type { LastSend } from '../../metrics/model/last-send.js';
import type { Sink } from '../../metrics/model/sink.js';
import { monotonicNow } from '../../support/clock.js';
import type { AppMetric } from './content.js';
import type { Wish } from './open-metrics.js';
import type { Scrape } from './page.js';
import type { Exposition } from './registry.js';
import type { RenderedPage } from './render.js';

export interface WireFamily {
  definition: Definition;
  series: Series[];
}

/** What holds only while its process lives, and so is asked for at each scrape. */
export interface LiveReadings {
  gauges: WireFamily[];
  appMetrics: AppMetric[];
}

export type WorkerMessage =
  | { type: 'hello' }
  | { type: 'report'; increases: WireFamily[]; answer?: { id: number; live: LiveReadings } }
  | { type: 'scrape'; id: number; wantsOpenMetrics: Wish };

export type PrimaryMessage =
  | { type: 'welcome' }
  | { type: 'poll'; id: number }
  /** Protobuf goes as base64. */
  | { type: 'slice'; id: number; text: string }
  | ({ type: 'end'; id: number } & PageFormat);

export type PageFormat = Omit<RenderedPage, 'slices'>;

/** The key under which messages travel, beside the app's own. It names the protocol's version. */
const KEY = 'reqstats.cluster.1';

export function wrap(message: WorkerMessage | PrimaryMessage): object {
  return { [KEY]: message };
}

export function unwrap<Message>(envelope: unknown): Message | undefined {
  return (envelope as Record<string, Message> | null | undefined)?.[KEY];
}

/** A process's part in serving the page. */
export interface Role {
  scrape: Scrape;
  /** When the last increases that were passed on whole were taken. */
  readonly sentAt?: number;
  start?(sink: Sink): void;
  readonly lastSend?: LastSend;
  written?(records: number): void;
  flush?(): Promise<void>;
  close?(): void;
}

/** About two milliseconds of work to take, send or add. */
const SERIES_A_MESSAGE = 500;

/** Reads one process's store for the primary, which keeps the total. */
export class Contribution {
  /** When the last call of `takeIncreases` that was read to its end began. */
  takenAt = 0;
  private readonly reported = new WeakMap<Series, Series>();

  constructor(
    private readonly store: Store,
    private readonly exposition: Exposition,
  ) {}

  /**
   * What has changed, in parts that are each taken as they are asked for; some are empty. Sending
   * increases lets a total outlive its workers.
   */
  *takeIncreases(): Generator<WireFamily[]> {
    const families = this.store.refresh();
    const startedAt = monotonicNow();
    let part: WireFamily[] = [];
    let seen = 0;
    for (const { definition, series } of families) {
      for (const now of definition.isRead ? [] : series.values()) {
        const change = this.takeChange(definition, now);
        if (change && part.at(-1)?.definition !== definition) part.push({ definition, series: [] });
        if (change) part.at(-1)?.series.push(change);
        // Looking at a series costs a tenth of sending it, and an exponential histogram triples that.
        seen += change ? (change.exponential ? 3 : 1) : 0.1;
        if (seen < SERIES_A_MESSAGE) continue;
        yield part;
        part = [];
        seen = 0;
      }
    }
    this.takenAt = startedAt;
    yield part;
  }

  async readLive(worker: string): Promise<LiveReadings> {
    const [families, appMetrics] = await Promise.all([
      this.store.collect(),
      this.exposition.readAppMetrics(this.store),
    ]);
    return {
      gauges: families
        .filter(({ definition }) => definition.isRead)
        .map(({ definition, series }) => ({ definition, series: [...series.values()] })),
      // Only the app knows whether its own metrics add up, so each process keeps its series.
      appMetrics: appMetrics.map((metric) => ({
        ...metric,
        samples: metric.samples.map((sample) => ({
          ...sample,
          labels: { ...sample.labels, cluster_worker: worker },
        })),
      })),
    };
  }

  private takeChange({ type }: Definition, now: Series): Series | undefined {
    const then = this.reported.get(now);
    if (then?.value === now.value && then.count === now.count && then.writtenAt === now.writtenAt)
      return undefined;
    this.reported.set(now, { ...now, buckets: [...now.buckets], exponential: undefined });
    const change =
      then && type !== 'gauge' ? subtract(now, then) : { ...now, buckets: [...now.buckets] };
    // Only the total's is ever shown, so it is handed over whole and starts afresh.
    now.exponential &&= newExponential();
    return change;
  }
}

export function fromWire({ definition, series }: WireFamily): Family {
  return { definition, series: new Map(series.map((each) => [labelsKey(each.labels), each])) };
}

function subtract(now: Series, then: Series): Series {
  return {
    ...now,
    value: now.value - then.value,
    count: now.count - then.count,
    buckets: now.buckets.map((count, i) => count - (then.buckets[i] as number)),
  };
}
