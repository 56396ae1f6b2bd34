/** Each bucket is this much wider than the last, so an estimate is off by at most 2.5%. */
const GROWTH = 1.05;
const LOG_GROWTH = Math.log(GROWTH);
/** From a microsecond to a day there are about 520 buckets. */
const MIN_MS = 0.001;
const MAX_MS = 86_400_000;

/** Estimates quantiles of durations in bounded memory. */
export class Quantiles {
  private readonly buckets = new Map<number, number>();
  private count = 0;
  private min = Infinity;
  private max = 0;

  add(ms: number): void {
    const bucket = Math.floor(Math.log(Math.min(Math.max(ms, MIN_MS), MAX_MS)) / LOG_GROWTH);
    this.buckets.set(bucket, (this.buckets.get(bucket) ?? 0) + 1);
    this.count++;
    this.min = Math.min(this.min, ms);
    this.max = Math.max(this.max, ms);
  }

  /** By nearest rank; 0 where there is no sample. */
  read(): { p50: number; p95: number; p99: number } {
    const sorted = [...this.buckets].sort(([a], [b]) => a - b);
    const at = (quantile: number): number => {
      let seen = 0;
      for (const [bucket, count] of sorted) {
        seen += count;
        if (seen >= quantile * this.count)
          return Math.min(Math.max(GROWTH ** (bucket + 0.5), this.min), this.max);
      }
      return 0;
    };
    return { p50: at(0.5), p95: at(0.95), p99: at(0.99) };
  }
}
