import type { Worker } from 'node:cluster';
import { limitsOf } from '../../aggregation/store/options.js';
import { Store } from '../../aggregation/store/store.js';
import { failure, metricsError } from '../../metrics/model/errors.js';
import { detachedHost, type Sink } from '../../metrics/model/sink.js';
import { outboxOf } from '../../metrics/outbox-of.js';
import { node } from '../../support/node.js';
import { nextTurn } from '../../support/pace.js';
import { within } from '../../support/within.js';
import {
  Contribution,
  fromWire,
  type LiveReadings,
  type PrimaryMessage,
  type Role,
  unwrap,
  type WireFamily,
  type WorkerMessage,
  wrap,
} from './cluster-protocol.js';
import { NameClaims } from './names.js';
import type { Wish } from './open-metrics.js';
import type { Exposition } from './registry.js';
import { type RenderedPage, renderPage } from './render.js';

/** Longer than a `gauges` function may take, so that a slow one does not look like a stuck worker. */
const POLL_TIMEOUT_MS = 1500;

/** The process's last one. When it is closed it goes on adding, and the next takes its total over. */
let latest: Primary | undefined;

/** Keeps the cluster's total, which workers add to, and renders every process's page. */
export class Primary implements Role {
  private readonly claims: NameClaims;
  private readonly total: Store;
  private readonly own: Contribution;
  /** Workers that have a sink and answer. A stuck one leaves, and returns with its next message. */
  private readonly responsive: WeakSet<Worker>;
  private readonly polls = new Map<number, (live: LiveReadings) => void>();
  private lastPollId: number;

  constructor(
    private readonly store: Store,
    private readonly exposition: Exposition,
  ) {
    const claims = latest?.claims ?? new NameClaims();
    this.claims = claims;
    this.responsive = latest?.responsive ?? new WeakSet();
    this.lastPollId = latest?.lastPollId ?? 0;
    this.total =
      latest?.total ??
      new Store(limitsOf(store.options), { claim: ({ definition }) => claims.claim(definition) });
    this.total.host = {
      ...detachedHost,
      vitals: () => ({ counters: [], gauges: [] }),
      report: (error) => store.report(error),
    };
    this.own = new Contribution(store, exposition);
    if (latest) node.cluster.off('message', latest.onMessage);
    latest = this;
    node.cluster.on('message', this.onMessage);
    for (const worker of workers()) void send(worker, { type: 'welcome' });
  }

  get sentAt(): number {
    return this.own.takenAt;
  }

  /** A primary mounts nothing, and without a host its failures would go uncounted. */
  start(sink: Sink): void {
    outboxOf(sink, 'prometheus()').open();
  }

  async scrape(wantsOpenMetrics: Wish): Promise<RenderedPage> {
    const polled = workers().filter((worker) => this.responsive.has(worker));
    const answers = await Promise.all([
      this.own.readLive('primary'),
      ...polled.map((worker) => this.poll(worker)),
    ]);
    const live = answers.filter((answer) => answer !== undefined);
    await this.flush();
    const readGauges = live
      .flatMap(({ gauges }) => gauges)
      .filter(({ definition }) => !this.claims.claim(definition));
    const content = {
      families: [...(await this.total.collect()), ...readGauges.map(fromWire)],
      appMetrics: live.flatMap(({ appMetrics }) => appMetrics),
      defaultLabels: this.exposition.defaultLabels(),
    };
    return renderPage(content, wantsOpenMetrics, this.exposition.isOpenMetrics);
  }

  async flush(): Promise<void> {
    for (const part of this.own.takeIncreases()) {
      this.absorb(part);
      await nextTurn();
    }
  }

  private readonly onMessage = (worker: Worker, envelope: unknown): void => {
    const message = unwrap<WorkerMessage>(envelope);
    if (!message) return;
    this.handle(worker, message).catch((cause) => {
      this.store.report(failure('SINK_FAILED', "A cluster worker's message failed", cause));
    });
  };

  private async handle(worker: Worker, message: WorkerMessage): Promise<void> {
    this.responsive.add(worker);
    if (message.type === 'report') {
      this.absorb(message.increases);
      if (message.answer) this.polls.get(message.answer.id)?.(message.answer.live);
      return;
    }
    if (message.type === 'hello') return send(worker, { type: 'welcome' });
    const { id, wantsOpenMetrics } = message;
    const { slices, ...format } = await this.scrape(wantsOpenMetrics);
    for await (const slice of slices) {
      const text = typeof slice === 'string' ? slice : Buffer.from(slice).toString('base64');
      await send(worker, { type: 'slice', id, text });
    }
    await send(worker, { type: 'end', id, ...format });
  }

  private absorb(increases: readonly WireFamily[]): void {
    for (const { definition, series } of increases) this.total.absorb(definition, series);
  }

  private async poll(worker: Worker): Promise<LiveReadings | undefined> {
    const id = ++this.lastPollId;
    const answer = new Promise<LiveReadings>((resolve) => this.polls.set(id, resolve));
    void send(worker, { type: 'poll', id });
    try {
      return await within(POLL_TIMEOUT_MS, answer);
    } catch {
      this.responsive.delete(worker);
      const message =
        'A cluster worker did not answer in time, so the page has its last reported counts and ' +
        'lacks its live gauges. Look for code that blocks its event loop.';
      if (worker.isConnected()) this.store.report(metricsError('SINK_FAILED', message));
      return undefined;
    } finally {
      this.polls.delete(id);
    }
  }
}

function workers(): Worker[] {
  return Object.values(node.cluster.workers ?? {}).filter(
    (worker): worker is Worker => worker?.isConnected() === true,
  );
}

/** A worker may die at any moment. With a callback, that is no `error` event for the app. */
function send(worker: Worker, message: PrimaryMessage): Promise<void> {
  return new Promise((resolve) => worker.send(wrap(message), () => resolve()));
}
