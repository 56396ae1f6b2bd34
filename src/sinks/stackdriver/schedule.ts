import type { Result } from './sender.js';

/** Cloud Monitoring refuses a point that ends less than this after the series' last one. */
const SPACING_MS = 5000;
/** How far retries may date points ahead of the clock. The service allows five minutes. */
const MAX_LEAD_MS = 60_000;
const FIRST_BACKOFF_MS = 250;

/** Decides when to send: one snapshot at a time, spaced as the service demands. */
export class Schedule {
  private lastEndMs = -Infinity;
  private dueAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private sending: Promise<Result> | undefined;
  private failures = 0;
  /** Writes so far, and how many of them a snapshot that landed has covered. */
  private version = 0;
  private sentVersion = -1;
  private isStopped = false;

  constructor(
    private readonly send: (stamp: () => number) => Promise<Result>,
    private readonly intervalMs: number,
  ) {
    this.sendIn(intervalMs);
  }

  get hasUnsent(): boolean {
    return this.sentVersion < this.version;
  }

  /** Also makes up for a timer that starved, as it does where only requests get CPU. */
  written(): void {
    this.version++;
    if (Date.now() >= this.dueAt) void this.sendNow();
  }

  /** Whether all that was written before the call has landed. */
  async flush(deadline: AbortSignal | undefined): Promise<boolean> {
    const wanted = this.version;
    let retries = 0;
    await this.sending;
    let wait = this.spacingLeft();
    while (this.sentVersion < wanted) {
      const lastEndMs = this.lastEndMs;
      if (wait > 0) await pause(wait, deadline);
      if (deadline?.aborted || this.isStopped) return false;
      await this.sending;
      if (this.sentVersion >= wanted) break;
      if (lastEndMs !== this.lastEndMs && retries === 0) {
        wait = this.spacingLeft();
        continue;
      }
      if ((await this.sendNow()) === 'failed' || (!deadline && retries > 2)) return false;
      // A second wait of 5 s would outlast the deadline, so a retry dates its points ahead instead.
      wait =
        this.lastEndMs - Date.now() > MAX_LEAD_MS
          ? 2 * SPACING_MS
          : jitter(FIRST_BACKOFF_MS * 2 ** retries++);
    }
    return true;
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
  }

  private spacingLeft(): number {
    return Math.min(this.lastEndMs + SPACING_MS - Date.now(), SPACING_MS);
  }

  private sendNow(): Promise<Result> {
    let covered = this.version;
    const stamp = (): number => {
      covered = this.version;
      this.lastEndMs = Math.max(Date.now(), this.lastEndMs + SPACING_MS);
      return this.lastEndMs;
    };
    this.sending ??= this.send(stamp).then((result) => {
      this.sending = undefined;
      if (result === 'sent') this.sentVersion = covered;
      this.failures = result === 'retry' ? this.failures + 1 : 0;
      const backoff = jitter(SPACING_MS * 2 ** (this.failures - 1));
      this.sendIn(result === 'retry' ? Math.min(backoff, this.intervalMs) : this.intervalMs);
      return result;
    });
    return this.sending;
  }

  private sendIn(ms: number): void {
    clearTimeout(this.timer);
    this.dueAt = Date.now() + ms;
    if (!this.isStopped) this.timer = setTimeout(() => this.sendNow(), ms).unref();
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
