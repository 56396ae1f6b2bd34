import { onNextTurn } from '../../support/clock.js';
import { expectEnd } from '../exit/threads.js';
import { asSink } from '../model/context.js';
import { failure, metricsError } from '../model/errors.js';
import type { RequestRecord } from '../model/record.js';
import { recordBytes } from '../model/record-size.js';
import type { Sink } from '../model/sink.js';
import { startsAdding, type Totals } from '../model/totals.js';
import type { Health } from './health.js';

const MAX_RECORDS = 10_000;
/** The waiting records and the batch in flight take at most this much together. */
const MAX_BYTES = 20_000_000;
/** A batch this large is written at once, so a burst that never yields does not fill the queue. */
const BATCH_RECORDS = 128;
const BATCH_BYTES = 750_000;

/** A record's draft can be added to a sink's totals without becoming a record. */
interface Addable {
  readonly bytes: number;
  addTo(totals: Totals): void;
}

/** Returns whether the queue takes drafts in place of records. One that another copy of the package made does not. */
export function takesDrafts(queue: Queue): boolean {
  return queue instanceof Queue && queue.keepsTotals;
}

/** The queue holds the records on their way to one sink, which gets one batch at a time. */
export class Queue {
  isClosed = false;
  /** This says whether a record has come since the last flush began. */
  needsFlush = false;
  private records: RequestRecord[] = [];
  private drafts: Addable[] = [];
  private readonly ownWrite: Sink['write'];
  private readonly startAdding: ((records: number) => Totals) | undefined;
  private bytes = 0;
  private inFlight = 0;
  private inFlightBytes = 0;
  private pendingWrite: Promise<void> | undefined = undefined;
  private isScheduled = false;
  private isDropping = false;

  constructor(
    private readonly sink: Sink,
    private readonly health: Health,
  ) {
    this.ownWrite = sink.write;
    this.startAdding = startsAdding.get(sink.write);
  }

  /** An app that replaces the `write` of a sink that keeps only totals expects records there. */
  get keepsTotals(): boolean {
    return this.startAdding !== undefined && this.sink.write === this.ownWrite;
  }

  /** This counts the records that the sink has not accepted yet. */
  get undelivered(): number {
    return this.waiting + this.inFlight;
  }

  push(record: RequestRecord): void {
    this.add(this.records, record, recordBytes(record));
  }

  pushDraft(draft: Addable): void {
    this.add(this.drafts, draft, draft.bytes);
  }

  /** Hands the waiting records to the sink, unless it is busy. */
  write(): void {
    if (this.inFlight > 0 || this.waiting === 0) return;
    const { records, drafts } = this;
    this.inFlight = this.waiting;
    this.inFlightBytes = this.bytes;
    this.records = [];
    this.drafts = [];
    this.bytes = 0;
    this.isDropping = false;
    try {
      const result = asSink(() => {
        const totals = drafts.length > 0 && this.startAdding?.(drafts.length);
        if (totals) for (const draft of drafts) draft.addTo(totals);
        return records.length > 0 ? this.sink.write(records) : undefined;
      });
      if (typeof result?.then === 'function') {
        this.pendingWrite = this.awaitWrite(result);
        expectEnd();
        return;
      }
    } catch (cause) {
      this.fail(cause);
    }
    this.inFlight = this.inFlightBytes = 0;
    if (this.waiting > 0) this.schedule();
  }

  /** Resolves once all that was pushed before the call is written, however much follows. */
  async settle(): Promise<void> {
    if (this.pendingWrite) await this.pendingWrite;
    this.write();
    await this.pendingWrite;
  }

  /** Drops what still waits, and all that comes later. */
  close(): void {
    this.isClosed = true;
    this.isDropping = false;
    this.health.countDropped(this.undelivered);
    this.records = [];
    this.drafts = [];
    this.inFlight = this.inFlightBytes = 0;
  }

  private get waiting(): number {
    return this.records.length + this.drafts.length;
  }

  private add<Item>(items: Item[], item: Item, bytes: number): void {
    const isFull = this.waiting >= MAX_RECORDS || this.bytes + this.inFlightBytes >= MAX_BYTES;
    if (this.isClosed || isFull) return this.drop();
    items.push(item);
    this.needsFlush = true;
    this.bytes += bytes;
    if (this.waiting >= BATCH_RECORDS || this.bytes >= BATCH_BYTES) this.write();
    else this.schedule();
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    onNextTurn(() => {
      this.isScheduled = false;
      this.write();
    });
  }

  private async awaitWrite(result: Promise<void>): Promise<void> {
    await Promise.resolve(result).catch((cause) => this.fail(cause));
    this.inFlight = this.inFlightBytes = 0;
    this.pendingWrite = undefined;
    this.write();
  }

  private fail(cause: unknown): void {
    const error = failure('SINK_FAILED', "The sink's write() failed, so its batch is lost", cause);
    this.health.report(error, this.inFlight);
  }

  private drop(): void {
    this.health.countDropped(1);
    if (this.isDropping) return;
    this.isDropping = true;
    const closed =
      'The sink is closed, so new records are dropped. Stop the server before close().';
    const full =
      "The sink's queue is full, so new records are dropped. Check why its write() is slow.";
    this.health.report(
      this.isClosed ? metricsError('SINK_FAILED', closed) : metricsError('LIMIT_EXCEEDED', full),
    );
  }
}
