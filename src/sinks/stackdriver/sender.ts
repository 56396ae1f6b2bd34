import type { Family } from '../../aggregation/store/series.js';
import type { Store } from '../../aggregation/store/store.js';
import { monotonicNow, onNextTurn, wallNow } from '../../support/clock.js';
import { despiteStalls, watchForStall } from '../../support/stall.js';
import type { PushResult } from '../support/push-loop.js';
import { GOOGLE_SPACING_MS, restBefore } from '../support/spacing.js';
import { writeTimeSeries } from './call.js';
import type { Connection, LastWrite, Session } from './connection.js';
import { explain, isTransient, mayBeOneMetricsFault, ReportedFailures } from './failures.js';
import type { StackdriverOptions } from './options.js';
import { type Batch, Snapshots } from './snapshot.js';
import type { Writer } from './time-series.js';
import { identifyWriter } from './writer.js';

const CALLS_AT_ONCE = 4;

/** Sends snapshots of the store. A failure is reported once, until a snapshot lands whole. */
export class Sender {
  /** When the last snapshot that landed whole was taken. */
  sentAt = 0;
  private readonly snapshots = new Snapshots();
  private readonly reported = new ReportedFailures();
  private writer: Promise<Writer> | undefined;
  private last: { write: LastWrite | undefined; writer: Writer } | undefined;
  private lastEndMs = -Infinity;

  constructor(
    private readonly store: Store,
    private readonly connection: Connection,
    private readonly identity: Pick<StackdriverOptions, 'resource' | 'taskId'>,
  ) {}

  /** `undefined`, once reported, where there are no credentials or no project. */
  async prepare(): Promise<[Session, Writer] | undefined> {
    this.writer ??= identifyWriter(this.identity, this.connection.metadata);
    try {
      const [session, writer] = await Promise.all([
        despiteStalls(() => this.connection.open()),
        this.writer,
      ]);
      this.connection.lastWriter(session).then(
        (write) => {
          this.last = { write, writer };
        },
        // The write that follows fails for the same cause, and reports it.
        () => {},
      );
      return [session, writer];
    } catch (error) {
      this.report(error);
      return undefined;
    }
  }

  restMs(isInHurry: boolean): number {
    return restBefore(this.lastEndMs, GOOGLE_SPACING_MS, isInHurry);
  }

  async send(taken: () => void, cut: AbortSignal): Promise<PushResult> {
    const ready = await this.prepare();
    if (!ready) return 'failed';
    const [session, writer] = ready;
    const families = await this.store.collect();
    const takenAt = monotonicNow();
    taken();
    const batches = this.batchesOf(families, writer);
    const results = new Set<PushResult>();
    // Making a call and encoding it each take milliseconds, so each gets a turn of the event loop.
    let turn = Promise.resolve();
    const ownTurn = (): Promise<void> => {
      turn = turn.then(() => new Promise((resolve) => onNextTurn(resolve)));
      return turn;
    };
    const sendBatches = async (): Promise<void> => {
      await ownTurn();
      for (const batch of batches) {
        await ownTurn();
        if (cut.aborted) return void results.add('retry');
        results.add(await this.sendBatch(session, batch, cut));
        await ownTurn();
      }
    };
    await Promise.all(Array.from({ length: CALLS_AT_ONCE }, sendBatches));
    if (results.has('retry')) return 'retry';
    if (results.has('failed')) return 'failed';
    this.sentAt = takenAt;
    this.reported.clear();
    return 'sent';
  }

  pushAtExit(): (until: number) => string | undefined {
    if (!this.last) return () => 'was not called, since the sink has no credentials yet';
    const { write, writer } = this.last;
    if (!write) return () => 'was not called, since clientOptions name a way of their own';
    return write(
      Array.from(this.batchesOf(this.store.refresh(), writer), (each) => each.timeSeries),
    );
  }

  private batchesOf(families: readonly Family[], writer: Writer): Generator<Batch> {
    this.lastEndMs = Math.max(wallNow(), this.lastEndMs + GOOGLE_SPACING_MS);
    return this.snapshots.batches(families, writer, this.lastEndMs);
  }

  private async sendBatch(
    session: Session,
    { families, timeSeries }: Batch,
    cut: AbortSignal,
  ): Promise<PushResult> {
    const stalled = watchForStall();
    try {
      await writeTimeSeries(session, timeSeries, cut);
      stalled();
      for (const family of families) this.snapshots.suspects.delete(family);
      return 'sent';
    } catch (error) {
      // A stall is not the service's fault, and the flush that cuts a call short reports that.
      if ((stalled() && isTransient(error)) || cut.aborted) return 'retry';
      this.report(error, families.size === 1 ? timeSeries[0]?.metric?.type : undefined);
      if (isTransient(error)) return 'retry';
      if (families.size === 1 || !mayBeOneMetricsFault(error)) return 'failed';
      for (const family of families) this.snapshots.suspects.add(family);
      return 'retry';
    }
  }

  private report(error: unknown, onlyMetric?: string | null): void {
    if (this.reported.isNew(error, onlyMetric ?? undefined)) this.store.report(explain(error));
  }
}
