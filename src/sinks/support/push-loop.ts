import { asSink } from '../../metrics/model/context.js';
import { failure, type Reporter } from '../../metrics/model/errors.js';

const FIRST_BACKOFF_MS = 5000;
const FIRST_FLUSH_BACKOFF_MS = 250;

/** `retry`: a fresh push may do better soon. `failed`: not before the cause is mended. */
export type PushResult = 'sent' | 'retry' | 'failed';

export interface Pusher {
  readonly intervalMs: number;
  /** Push at every interval, and not only after `written`. */
  readonly repeats?: boolean;
  /**
   * Sends what the sink holds. One that drains its host on the way calls `taken` afterwards, so that
   * those records count as sent too.
   */
  push(taken: () => void): Promise<PushResult>;
  /** How long a flush must wait before its first push, or before a retry, for the back end's sake. */
  restMs?(isRetry: boolean): number;
}

/** Decides when a sink sends: at an interval and on a flush, one push at a time. */
export class PushLoop {
  private timer: NodeJS.Timeout | undefined;
  private dueAt = Infinity;
  private pushing: Promise<PushResult> | undefined;
  private pushes = 0;
  private failures = 0;
  /** Writes so far, and how many of them a push that landed has covered. */
  private version: number;
  private sentVersion = 0;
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
  written(): void {
    this.version++;
    if (Date.now() >= this.dueAt) void this.pushNow();
    else if (!this.timer && !this.pushing) this.pushIn(this.pusher.intervalMs);
  }

  /** Whether all that was written before the call has landed. */
  async flush(deadline?: AbortSignal): Promise<boolean> {
    const wanted = this.version;
    for (let retries = 0; ; ) {
      await this.pushing;
      if (this.sentVersion >= wanted) return true;
      const { pushes } = this;
      const backoff = retries > 0 ? jitter(FIRST_FLUSH_BACKOFF_MS * 2 ** (retries - 1)) : 0;
      const wait = Math.max(this.pusher.restMs?.(retries > 0) ?? 0, backoff);
      if (wait > 0) await pause(wait, deadline);
      if (deadline?.aborted || this.isStopped) return false;
      // Another push came first, so the rest starts anew.
      if (pushes !== this.pushes && retries === 0) continue;
      await this.pushing;
      if (this.sentVersion >= wanted) return true;
      if ((await this.pushNow()) === 'failed' || (!deadline && retries > 2)) return false;
      retries++;
    }
  }

  stop(): void {
    this.isStopped = true;
    this.cancel();
  }

  private pushNow(): Promise<PushResult> {
    if (this.pushing) return this.pushing;
    const { intervalMs, repeats } = this.pusher;
    this.cancel();
    this.pushes++;
    let covered = this.version;
    const taken = (): void => {
      covered = this.version;
    };
    // Begun a tick later, so that a write that the push itself causes finds it under way.
    this.pushing = Promise.resolve()
      .then(() => asSink(() => this.pusher.push(taken)))
      .catch((cause): PushResult => {
        this.reporter.report(failure('SINK_FAILED', 'The sink failed to send', cause));
        return 'failed';
      })
      .then((result) => {
        this.pushing = undefined;
        if (result === 'sent') this.sentVersion = covered;
        this.failures = result === 'retry' ? this.failures + 1 : 0;
        const backoff = jitter(FIRST_BACKOFF_MS * 2 ** (this.failures - 1));
        if (result === 'retry') this.pushIn(Math.min(backoff, intervalMs));
        else if (repeats || this.hasUnsent) this.pushIn(intervalMs);
        return result;
      });
    return this.pushing;
  }

  private pushIn(ms: number): void {
    if (this.isStopped) return;
    this.dueAt = Date.now() + ms;
    this.timer = asSink(() => setTimeout(() => this.pushNow(), ms).unref());
  }

  private cancel(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.dueAt = Infinity;
  }
}

function jitter(ms: number): number {
  return ms * (1 + Math.random() / 2);
}

/** Only for a flush, whose caller asked to wait: this timer holds the process until the deadline. */
function pause(ms: number, deadline: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      deadline?.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, deadline?.aborted ? 0 : ms);
    deadline?.addEventListener('abort', end);
  });
}
