import cluster from 'node:cluster';
import type { Store } from '../../aggregation/store/store.js';
import { failure, MetricsError } from '../../metrics/model/errors.js';
import { within } from '../../support/within.js';
import { PushLoop, type PushResult } from '../support/push-loop.js';
import {
  Contribution,
  type PrimaryMessage,
  type Role,
  unwrap,
  type WorkerMessage,
  wrap,
} from './cluster-protocol.js';
import type { Exposition } from './registry.js';
import type { RenderedPage } from './render.js';

/** How much of its counts a worker can lose by being killed. */
const REPORT_DELAY_MS = 250;
const WELCOME_TIMEOUT_MS = 2000;
const SCRAPE_TIMEOUT_MS = 8000;

/** Sends this worker's counts to the primary, and gets the page from it. */
export class ClusterWorker implements Role {
  private readonly own: Contribution;
  private readonly scrapes = new Map<
    number,
    { slices: string[]; end(isOpenMetrics: boolean): void }
  >();
  private lastScrapeId = 0;
  /** Until a primary is known to listen, increases that were sent would be lost. */
  private isWelcome = false;
  private readonly welcome: Promise<void>;
  private onWelcome = (): void => {};
  private readonly loop = new PushLoop({
    intervalMs: REPORT_DELAY_MS,
    push: async (taken): Promise<PushResult> => {
      this.reportNow();
      taken();
      await this.sending;
      return 'sent';
    },
  });
  private sending: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    exposition: Exposition,
  ) {
    this.own = new Contribution(store, exposition);
    this.welcome = new Promise((resolve) => {
      this.onWelcome = resolve;
    });
    process.on('message', this.onMessage);
    process.on('exit', this.reportNow);
    // A graceful stop closes the channel with no event before it, so the last counts go from here.
    const disconnect = process.disconnect.bind(process);
    process.disconnect = (): void => {
      this.reportNow();
      disconnect();
    };
    void this.send({ type: 'hello' });
  }

  written(): void {
    this.loop.written();
  }

  async flush(): Promise<void> {
    await this.awaitPrimary();
    this.reportNow();
    await this.sending;
  }

  async scrape(wantsOpenMetrics: boolean): Promise<RenderedPage> {
    await this.awaitPrimary();
    const id = ++this.lastScrapeId;
    const slices: string[] = [];
    const ended = new Promise<boolean>((end) => this.scrapes.set(id, { slices, end }));
    void this.send({ type: 'scrape', id, wantsOpenMetrics });
    try {
      return { isOpenMetrics: await within(SCRAPE_TIMEOUT_MS, ended), slices };
    } finally {
      this.scrapes.delete(id);
    }
  }

  close(): void {
    this.loop.stop();
    this.isWelcome = false;
    process.off('exit', this.reportNow);
  }

  private readonly onMessage = (envelope: unknown): void => {
    const message = unwrap<PrimaryMessage>(envelope);
    if (message?.type === 'welcome') {
      this.isWelcome = true;
      this.onWelcome();
      this.reportNow();
    } else if (message?.type === 'poll') {
      void this.own.readLive(String(cluster.worker?.id)).then((live) => {
        const answer = { id: message.id, live };
        return this.send({ type: 'report', increases: this.own.takeIncreases(), answer });
      });
    } else if (message?.type === 'slice') {
      this.scrapes.get(message.id)?.slices.push(message.text);
    } else if (message?.type === 'end') {
      this.scrapes.get(message.id)?.end(message.isOpenMetrics);
    }
  };

  private readonly reportNow = (): void => {
    const increases = this.isWelcome ? this.own.takeIncreases() : [];
    if (increases.length > 0) this.sending = this.send({ type: 'report', increases });
  };

  private async awaitPrimary(): Promise<void> {
    await within(WELCOME_TIMEOUT_MS, this.welcome).catch(() => {
      const message =
        'The cluster primary does not answer. Make prometheus({ cluster: true }) in the primary ' +
        'too. Under PM2, which owns the primary, leave cluster off and give each process a port.';
      throw new MetricsError('SINK_FAILED', message);
    });
  }

  private send(message: WorkerMessage): Promise<void> {
    return new Promise((resolve) => {
      process.send?.(wrap(message), (error: Error | null) => {
        const what =
          'Counts did not reach the cluster primary. Call close(sink) before disconnecting';
        if (error) this.store.report(failure('SINK_FAILED', what, error));
        resolve();
      });
    });
  }
}
