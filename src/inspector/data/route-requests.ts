import type { KeptRequest } from './kept-request.js';

const MAX_SLOWEST = 5;
const MAX_LATELY = 3;
const MAX_FAILED = 5;
const LATELY_MS = 45_000;

/** The requests that are kept of one route. */
export class RouteRequests {
  /** When someone asked for the next request, until it has come. */
  wantedSince: number | undefined = undefined;
  bytes = 0;
  private readonly slowest: KeptRequest[] = [];
  /** The slowest of late, so that every period has one to show. */
  private lately: KeptRequest[] = [];
  /** Latest first. */
  readonly failed: KeptRequest[] = [];

  add(request: KeptRequest): 'wanted' | undefined {
    const isFresh = (kept: KeptRequest): boolean => endOf(request) - endOf(kept) < LATELY_MS;
    if (!this.lately.every(isFresh)) this.lately = this.lately.filter(isFresh);
    insertBySlowness(this.lately, request, MAX_LATELY);
    insertBySlowness(this.slowest, request, MAX_SLOWEST);
    if (request.summary.startedAt < (this.wantedSince ?? Infinity)) return undefined;
    this.wantedSince = undefined;
    return 'wanted';
  }

  /** A common error does not push out the only one of a rare type. */
  addFailed(request: KeptRequest): void {
    const { failed } = this;
    if (failed.unshift(request) <= MAX_FAILED) return;
    const isRepeat = ({ failure }: KeptRequest, i: number): boolean =>
      failed.findIndex((newer) => newer.failure === failure) < i;
    failed.splice(failed.findLastIndex(isRepeat), 1);
  }

  /** A request may come more than once. */
  all(): KeptRequest[] {
    return [...this.slowest, ...this.lately, ...this.failed];
  }

  /** Brings `bytes` up to date, and returns the change. */
  weigh(): number {
    const before = this.bytes;
    this.bytes = 0;
    for (const list of [this.slowest, this.lately, this.failed])
      for (const { bytes } of list) this.bytes += bytes;
    return this.bytes - before;
  }

  dropOne(): void {
    [this.lately, this.slowest, this.failed].reduce((a, b) => (b.length > a.length ? b : a)).pop();
  }
}

export function endOf({ summary }: KeptRequest): number {
  return summary.startedAt + summary.durationMs;
}

export function insert(list: KeptRequest[], at: number, request: KeptRequest, max: number): void {
  if (at >= max) return;
  list.splice(at, 0, request);
  if (list.length > max) list.pop();
}

export function insertBySlowness(list: KeptRequest[], request: KeptRequest, max: number): void {
  const { durationMs } = request.summary;
  insert(
    list,
    list.findLastIndex(({ summary }) => summary.durationMs >= durationMs) + 1,
    request,
    max,
  );
}
