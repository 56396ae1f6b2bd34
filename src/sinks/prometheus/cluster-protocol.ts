import type { Definition, Family, Series } from '../../aggregation/store/series.js';
import type { Store } from '../../aggregation/store/store.js';
import { labelsKey } from '../../metrics/model/labels.js';
import type { Sink } from '../../metrics/model/sink.js';
import type { Scrape } from './page.js';
import type { Exposition } from './registry.js';
import type { AppMetric } from './render.js';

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
  | { type: 'scrape'; id: number; wantsOpenMetrics: boolean };

export type PrimaryMessage =
  | { type: 'welcome' }
  | { type: 'poll'; id: number }
  | { type: 'slice'; id: number; text: string }
  | { type: 'end'; id: number; isOpenMetrics: boolean };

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
  start?(sink: Sink): void;
  written?(): void;
  flush?(): Promise<void>;
  close?(): void;
}

/** Reads one process's store for the primary, which keeps the total. */
export class Contribution {
  private readonly reported = new WeakMap<Series, Series>();

  constructor(
    private readonly store: Store,
    private readonly exposition: Exposition,
  ) {}

  /** What has changed since the last call. Sending increases lets a total outlive its workers. */
  takeIncreases(): WireFamily[] {
    return this.store.refresh().flatMap(({ definition, series }) => {
      if (definition.isRead) return [];
      const changed: Series[] = [];
      for (const now of series.values()) {
        const then = this.reported.get(now);
        if (
          then?.value === now.value &&
          then.count === now.count &&
          then.writtenAt === now.writtenAt
        )
          continue;
        const copy = { ...now, buckets: [...now.buckets] };
        this.reported.set(now, copy);
        changed.push(then && definition.type !== 'gauge' ? subtract(now, then) : copy);
      }
      return changed.length > 0 ? [{ definition, series: changed }] : [];
    });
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
