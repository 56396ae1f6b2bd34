import { asSink } from '../../metrics/model/context.js';
import { failure, type Reporter } from '../../metrics/model/errors.js';
import { isLast } from '../../metrics/model/last-send.js';
import { afterDelay, afterPause, cancelDelay, wallNow } from '../../support/clock.js';

const FIRST_BACKOFF_MS = 1000;
/** For a flush that was given no deadline. */
const MAX_RETRIES = 3;

/** `retry`: a fresh push may do better soon. `failed`: not before the cause is mended. */
export type PushResult = 'sent' | 'retry' | 'failed';

export interface Pusher {
  readonly intervalMs: number;
  /** Push at every interval, and not only after `written`. */
  readonly repeats?: boolean;
  /**
   * Sends what the sink holds. One that drains its host on the way calls `taken` afterwards, so that
   * those records count as sent too. `cut` aborts when a flush that waits for it gives up.
   */
  push(taken: () => void, cut: AbortSignal): Promise<PushResult>;
  /** How long the next push must wait for the back end's sake. A flush's retry is in a hurry, and so is the last flush. */
  restMs?(isInHurry: boolean): number;
}

interface Flush {
  readonly wanted: number;
  readonly hasDeadline: boolean;
  readonly isLast: boolean;
  end(isSent: boolean): void;
}

/** Decides when a sink sends: at an interval and on a flush, one push at a time. */
export class PushLoop {
  private timer: NodeJS.Timeout | undefined;
  private dueAt = Infinity;
  private pushing: Promise<PushResult> | undefined;
  private cut = new AbortController();
  /** Those that overlap share their pushes and their backoff. */
  private readonly flushes = new Set<Flush>();
  private endPause: (() => void) | undefined;
  private isServing = false;
  private pushes = 0;
  private failures = 0;
  /** Writes so far, and how many of them a push that landed has covered. */
  private version: number;
  private sentVersion = 0;
  /** Records so far, and how many of them the latest push has taken and has landed. */
  private readonly records = { written: 0, taken: 0, sent: 0 };
  private isStopped = false;

  constructor(
    private readonly pusher: Pusher,
    private readonly reporter: Reporter,
  ) {
    this.version = pusher.repeats ? 1 : 0;
    if (pusher.repeats) this.pushIn(pusher.intervalMs);
  }

  get hasUnsent(): boolean {
    return this.sentVersion < this.version;
  }

  /** Also makes up for a timer that starved, as it does where only requests get CPU. */
  written(records = 0): void {
    this.version++;
    this.records.written += records;
    if (wallNow() >= this.dueAt) void this.pushNow();
    else if (!this.timer && !this.pushing) this.pushIn(this.pusher.intervalMs);
  }

  /** Leaves the records that have not landed to the caller. `inFlight` are those that a push under way has. */
  takeUnsent(): { records: number; inFlight: number } {
    const { written, taken, sent } = this.records;
    this.records.taken = this.records.sent = written;
    return { records: written - sent, inFlight: this.pushing ? taken - sent : 0 };
  }

  /** Whether all that was written before the call has landed. */
  flush(deadline?: AbortSignal): Promise<boolean> {
    if (!this.hasUnsent) return Promise.resolve(true);
    if (deadline?.aborted || this.isStopped) return Promise.resolve(false);
    return new Promise((resolve) => {
      const giveUp = (): void => {
        flush.end(false);
        if (this.flushes.size === 0) this.cut.abort();
      };
      const flush: Flush = {
        wanted: this.version,
        hasDeadline: deadline !== undefined,
        isLast: isLast(deadline),
        end: (isSent) => {
          deadline?.removeEventListener('abort', giveUp);
          this.flushes.delete(flush);
          if (this.flushes.size === 0) this.endPause?.();
          resolve(isSent);
        },
      };
      deadline?.addEventListener('abort', giveUp);
      this.flushes.add(flush);
      if (!this.isServing) void this.serveFlushes();
    });
  }

  stop(): void {
    this.isStopped = true;
    this.cancel();
    this.cut.abort();
    for (const flush of this.flushes) flush.end(false);
  }

  private async serveFlushes(): Promise<void> {
    this.isServing = true;
    for (let retries = 0; ; ) {
      await this.pushing;
      if (this.flushes.size === 0) break;
      const { pushes } = this;
      const isInHurry = retries > 0 || [...this.flushes].some((flush) => flush.isLast);
      const rest = this.pusher.restMs?.(isInHurry) ?? 0;
      const isRested = await this.pause(Math.max(rest, backoffMs(retries)));
      // The flushes gave up, or another push came first.
      if (!isRested || pushes !== this.pushes) continue;
      const served = [...this.flushes];
      const result = await this.pushNow();
      retries = result === 'retry' ? retries + 1 : 0;
      for (const flush of served) {
        if (result === 'failed' || (!flush.hasDeadline && retries > MAX_RETRIES)) flush.end(false);
      }
    }
    this.isServing = false;
  }

  /** Only for a flush, whose caller asked to wait: this timer holds the process. */
  private async pause(ms: number): Promise<boolean> {
    if (ms <= 0) return true;
    return new Promise((resolve) => {
      const timer = afterPause(() => resolve(true), ms);
      this.endPause = (): void => {
        cancelDelay(timer);
        resolve(false);
      };
    });
  }

  /** Shares a push that is under way. */
  pushNow(): Promise<PushResult> {
    if (this.pushing) return this.pushing;
    const { intervalMs, repeats } = this.pusher;
    this.cancel();
    this.pushes++;
    this.cut = new AbortController();
    const { signal } = this.cut;
    let covered = this.version;
    const taken = (): void => {
      covered = this.version;
      this.records.taken = this.records.written;
    };
    // Begun a tick later, so that a write that the push itself causes finds it under way.
    this.pushing = Promise.resolve()
      .then(() => asSink(() => this.pusher.push(taken, signal)))
      .catch((cause): PushResult => {
        this.reporter.report(failure('SINK_FAILED', 'The sink failed to send', cause));
        return 'failed';
      })
      .then((result) => {
        this.pushing = undefined;
        if (result === 'sent') {
          this.sentVersion = covered;
          this.records.sent = this.records.taken;
        }
        this.failures = result === 'retry' ? this.failures + 1 : 0;
        for (const flush of this.flushes) if (flush.wanted <= this.sentVersion) flush.end(true);
        const backoff = Math.max(backoffMs(this.failures), this.pusher.restMs?.(false) ?? 0);
        if (result === 'retry') this.pushIn(Math.min(backoff, intervalMs));
        else if (repeats || this.hasUnsent) this.pushIn(intervalMs);
        return result;
      });
    return this.pushing;
  }

  private pushIn(ms: number): void {
    if (this.isStopped) return;
    this.dueAt = wallNow() + ms;
    this.timer = asSink(() => afterDelay(() => this.pushNow(), ms).unref());
  }

  private cancel(): void {
    cancelDelay(this.timer);
    this.timer = undefined;
    this.dueAt = Infinity;
  }
}

/** It doubles, with jitter. */
function backoffMs(failures: number): number {
  return failures > 0 ? FIRST_BACKOFF_MS * 2 ** (failures - 1) * (1 + Math.random() / 2) : 0;
}
