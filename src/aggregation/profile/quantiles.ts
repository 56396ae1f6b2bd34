import { addExponential, newExponential, quantileOf } from '../exponential.js';

/** Each bucket is 4.4% wider than the last, so an estimate is off by at most 2.2%. */
const SCALE = 4;
/** From a microsecond to a day there are fewer than 600 of them. */
const MAX_BUCKETS = 600;
const MIN_MS = 0.001;
const MAX_MS = 86_400_000;

/** Estimates quantiles of durations in bounded memory. */
export class Quantiles {
  private readonly histogram = newExponential(SCALE);

  add(ms: number): void {
    addExponential(this.histogram, Math.min(Math.max(ms, MIN_MS), MAX_MS), MAX_BUCKETS);
  }

  /** 0 where there is no sample. */
  read(): { p50: number; p95: number; p99: number } {
    const at = (quantile: number): number => quantileOf(this.histogram, quantile);
    return { p50: at(0.5), p95: at(0.95), p99: at(0.99) };
  }
}
