/** Each bucket is this much wider than the last, so an estimate is off by at most 2.5%. */
const GROWTH = 1.05;
const LOG_GROWTH = Math.log(GROWTH);
/** From a microsecond to a day there are about 520 buckets. */
const MIN_MS = 0.001;
const MAX_MS = 86_400_000;

/** Estimates quantiles of durations in bounded memory. */
export class Quantiles {
  /** Counts from the bucket `lowest` on. */
  private buckets: number[] = [];
  private lowest = 0;
  private count = 0;
  private min = Infinity;
  private max = 0;

  add(ms: number): void {
    const bucket = Math.floor(Math.log(Math.min(Math.max(ms, MIN_MS), MAX_MS)) / LOG_GROWTH);
    if (this.count === 0) this.lowest = bucket;
    const below = Math.max(this.lowest - bucket, 0);
    const above = Math.max(bucket - this.lowest - this.buckets.length + 1, 0);
    if (below + above > 0) this.buckets = zeros(below).concat(this.buckets, zeros(above));
    this.lowest -= below;
    (this.buckets[bucket - this.lowest] as number)++;
    this.count++;
    this.min = Math.min(this.min, ms);
    this.max = Math.max(this.max, ms);
  }

  /** By nearest rank; 0 where there is no sample. */
  read(): { p50: number; p95: number; p99: number } {
    const at = (quantile: number): number => {
      let seen = 0;
      const i = this.buckets.findIndex((count) => {
        seen += count;
        return seen >= quantile * this.count;
      });
      return i < 0 ? 0 : Math.min(Math.max(GROWTH ** (this.lowest + i + 0.5), this.min), this.max);
    };
    return { p50: at(0.5), p95: at(0.95), p99: at(0.99) };
  }
}

function zeros(length: number): number[] {
  return new Array(length).fill(0);
}
