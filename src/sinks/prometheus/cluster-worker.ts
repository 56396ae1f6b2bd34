import type { Store } from '../../aggregation/store/store.js';
import { failure, metricsError } from '../../metrics/model/errors.js';
import type { LastSend } from '../../metrics/model/last-send.js';
import { node } from '../../support/node.js';
import { nextTurn } from '../../support/pace.js';
import { type Method, patch } from '../../support/patch.js';
import { within } from '../../support/within.js';
import { lastPush } from '../support/last-push.js';
import { PushLoop, type PushResult } from '../support/push-loop.js';
import type { PageFormat } from './cluster-protocol.js';
import {
  Contribution,
  type PrimaryMessage,
  type Role,
  unwrap,
  type WorkerMessage,
  wrap,
} from './cluster-protocol.js';
import type { Wish } from './open-metrics.js';
import type { Exposition } from './registry.js';
import type { RenderedPage } from './render.js';

/** How much of its counts a worker can lose by being killed. */
const REPORT_DELAY_MS = 250;
const WELCOME_TIMEOUT_MS = 2000;
const DISCONNECT_TIMEOUT_MS = 5000;
const SCRAPE_TIMEOUT_MS = 8000;
const MISSED = 'so the last counts did not all reach the cluster primary';

/** Sends this worker's counts to the primary, and gets the page from it. */
export class ClusterWorker implements Role {
  readonly lastSend: LastSend;
  private readonly own: Contribution;
  private readonly scrapes = new Map<number, { slices: string[]; end(format: PageFormat): void }>();
  private lastScrapeId = 0;
  /** Until a primary is known to listen, increases that were sent would be lost. */
  private isWelcome = false;
  private readonly welcome: Promise<void>;
  private onWelcome = (): void => {};
  private readonly loop: PushLoop;
  private readonly unpatch: () => void;
  private isLeaving = false;

  constructor(
    private readonly store: Store,
    exposition: Exposition,
  ) {
    this.own = new Contribution(store, exposition);
    this.loop = new PushLoop(
      { intervalMs: REPORT_DELAY_MS, push: (taken) => this.report(taken) },
      store,
    );
    this.lastSend = lastPush(this.loop, { pushAtExit: () => this.pushAtExit() }, 'the channel');
    this.welcome = new Promise((resolve) => {
      this.onWelcome = resolve;
    });
    process.on('message', this.onMessage);
    this.unpatch = patch(process, 'disconnect', (disconnect) => this.reportAnd(disconnect));
    void this.send({ type: 'hello' });
  }

  get sentAt(): number {
    return this.own.takenAt;
  }

  written(records: number): void {
    this.loop.written(records);
  }

  async flush(): Promise<void> {
    await this.awaitPrimary();
    // Health counters and the background's counts change with no write.
    this.loop.written();
    await this.loop.flush();
  }

  async scrape(wantsOpenMetrics: Wish): Promise<RenderedPage> {
    await this.awaitPrimary();
    const id = ++this.lastScrapeId;
    const slices: string[] = [];
    const ended = new Promise<PageFormat>((end) => this.scrapes.set(id, { slices, end }));
    void this.send({ type: 'scrape', id, wantsOpenMetrics });
    try {
      const format = await within(SCRAPE_TIMEOUT_MS, ended);
      return {
        ...format,
        slices: format.isProtobuf ? slices.map((text) => Buffer.from(text, 'base64')) : slices,
      };
    } finally {
      this.scrapes.delete(id);
    }
  }

  close(): void {
    this.loop.stop();
    this.isWelcome = false;
    process.off('message', this.onMessage);
    this.unpatch();
  }

  private readonly onMessage = (envelope: unknown): void => {
    const message = unwrap<PrimaryMessage>(envelope);
    if (message?.type === 'welcome') {
      this.isWelcome = true;
      this.onWelcome();
      this.loop.written();
    } else if (message?.type === 'poll') {
      this.answer(message.id).catch((cause) =>
        this.fail("The cluster primary's poll failed", cause),
      );
    } else if (message?.type === 'slice') {
      this.scrapes.get(message.id)?.slices.push(message.text);
    } else if (message?.type === 'end') {
      this.scrapes.get(message.id)?.end(message);
    }
  };

  /** A graceful stop has no event before it, and closing the channel drops what is still in it. */
  private reportAnd(disconnect: Method): void {
    if (this.isLeaving) return;
    this.isLeaving = true;
    within(DISCONNECT_TIMEOUT_MS, this.flush())
      .catch((cause) =>
        this.fail('The last counts may not have reached the cluster primary', cause),
      )
      .then(() => process.connected && disconnect.call(process));
  }

  /** Nothing can wait here, so only what the channel takes at once arrives. */
  private pushAtExit(): () => string | undefined {
    if (!this.isWelcome || !process.connected) return () => `is closed, ${MISSED}`;
    for (const increases of this.own.takeIncreases())
      if (increases.length > 0) process.send?.(wrap({ type: 'report', increases }), () => {});
    return () => (hasUnsentMessages() ? `is full, ${MISSED}` : undefined);
  }

  private async answer(id: number): Promise<void> {
    const live = await this.own.readLive(String(node.cluster.worker?.id));
    await this.flush();
    await this.send({ type: 'report', increases: [], answer: { id, live } });
  }

  private async report(taken: () => void): Promise<PushResult> {
    if (!this.isWelcome) return 'failed';
    let isFirst = true;
    for (const increases of this.own.takeIncreases()) {
      if (isFirst) taken();
      isFirst = false;
      if (increases.length > 0) await this.send({ type: 'report', increases });
      await nextTurn();
    }
    return 'sent';
  }

  private fail(what: string, cause: unknown): void {
    this.store.report(failure('SINK_FAILED', what, cause));
  }

  private async awaitPrimary(): Promise<void> {
    await within(WELCOME_TIMEOUT_MS, this.welcome).catch(() => {
      const message =
        'The cluster primary does not answer. Make prometheus({ cluster: true }) in the primary ' +
        'too. Under PM2, which owns the primary, leave cluster off and give each process a port.';
      throw metricsError('SINK_FAILED', message);
    });
  }

  private send(message: WorkerMessage): Promise<void> {
    return new Promise((resolve) => {
      process.send?.(wrap(message), (error: Error | null) => {
        const what =
          'Counts did not reach the cluster primary. Call close(sink) before disconnecting';
        if (error) this.fail(what, error);
        resolve();
      });
    });
  }
}

/** No public property tells this, so it is read from the channel's handle, where there is one. */
function hasUnsentMessages(): boolean {
  const key = Object.getOwnPropertySymbols(process).find(
    ({ description }) => description === 'kChannelHandle',
  );
  return key !== undefined && Reflect.get(process, key)?.writeQueueSize > 0;
}
