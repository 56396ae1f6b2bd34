// A base-2 exponential histogram, as OpenTelemetry defines it. It is plain data, so that it can
// cross to a cluster's primary.

/** Bucket `offset + i` counts the magnitudes above `base ** (offset + i)`, up to and with the next power. */
export interface Buckets {
  offset: number;
  counts: number[];
}

export interface Exponential {
  /** The base is `2 ** (2 ** -scale)`. It falls when the samples no longer fit. */
  scale: number;
  count: number;
  zeros: number;
  /** Both are 0 while there is no sample. */
  min: number;
  max: number;
  positive: Buckets | undefined;
  negative: Buckets | undefined;
}

/** For each sign. */
export const MAX_BUCKETS = 160;
const MAX_SCALE = 20;
const MIN_NORMAL = 2 ** -1022;
const SIGNS = ['positive', 'negative'] as const;
const bits = new DataView(new ArrayBuffer(8));

export function newExponential(scale = MAX_SCALE): Exponential {
  return { scale, count: 0, zeros: 0, min: 0, max: 0, positive: undefined, negative: undefined };
}

export function addExponential(
  histogram: Exponential,
  value: number,
  maxBuckets = MAX_BUCKETS,
): void {
  widen(histogram, 1, value, value);
  if (value === 0) {
    histogram.zeros++;
    return;
  }
  const finest = indexOf(Math.abs(value));
  const buckets = makeRoom(
    histogram,
    value > 0 ? 'positive' : 'negative',
    finest,
    finest,
    MAX_SCALE,
    maxBuckets,
  );
  (buckets.counts[(finest >> (MAX_SCALE - histogram.scale)) - buckets.offset] as number)++;
}

export function mergeExponential(
  into: Exponential,
  from: Exponential,
  maxBuckets = MAX_BUCKETS,
): void {
  if (from.count === 0) return;
  widen(into, from.count, from.min, from.max);
  into.zeros += from.zeros;
  lowerScale(into, from.scale);
  for (const sign of SIGNS) {
    if (!from[sign]) continue;
    const { offset, counts } = from[sign];
    const buckets = makeRoom(
      into,
      sign,
      offset,
      offset + counts.length - 1,
      from.scale,
      maxBuckets,
    );
    addCounts(buckets, from[sign], from.scale - into.scale);
  }
}

/** A copy, at this scale or a lower one. */
export function atScale(histogram: Exponential, scale: number): Exponential {
  const copy = newExponential(scale);
  mergeExponential(copy, histogram);
  return copy;
}

/** By nearest rank, for samples that are not negative: the middle of that sample's bucket. */
export function quantileOf(
  { scale, count, zeros, min, max, positive }: Exponential,
  quantile: number,
): number {
  let seen = zeros;
  if (!positive || seen >= quantile * count) return 0;
  const i = positive.counts.findIndex((each) => {
    seen += each;
    return seen >= quantile * count;
  });
  return Math.min(Math.max(2 ** ((positive.offset + i + 0.5) * 2 ** -scale), min), max);
}

/** At the highest scale. The logarithm rounds, so the exponent's own bits decide near a power of two. */
function indexOf(magnitude: number): number {
  const value = Math.max(magnitude, MIN_NORMAL);
  bits.setFloat64(0, value);
  const high = bits.getUint32(0);
  const first = ((high >>> 20) - 1023) << MAX_SCALE;
  if ((high & 0xfffff) === 0 && bits.getUint32(4) === 0) return first - 1;
  const estimate = Math.floor(Math.log(value) * Math.LOG2E * 2 ** MAX_SCALE);
  return Math.min(Math.max(estimate, first), first + 2 ** MAX_SCALE - 1);
}

function widen(histogram: Exponential, count: number, min: number, max: number): void {
  if (histogram.count === 0 || min < histogram.min) histogram.min = min;
  if (histogram.count === 0 || max > histogram.max) histogram.max = max;
  histogram.count += count;
}

/** Has one sign's buckets reach from `first` to `last`, which are indexes at `scale`. */
function makeRoom(
  histogram: Exponential,
  sign: (typeof SIGNS)[number],
  first: number,
  last: number,
  scale: number,
  maxBuckets: number,
): Buckets {
  let low = first >> (scale - histogram.scale);
  let high = last >> (scale - histogram.scale);
  const known = histogram[sign];
  if (known) {
    const end = known.offset + known.counts.length - 1;
    if (low >= known.offset && high <= end) return known;
    low = Math.min(low, known.offset);
    high = Math.max(high, end);
  }
  let steps = 0;
  while ((high >> steps) - (low >> steps) >= maxBuckets) steps++;
  lowerScale(histogram, histogram.scale - steps);
  const wider = emptyBuckets(low >> steps, high >> steps);
  if (histogram[sign]) addCounts(wider, histogram[sign], 0);
  histogram[sign] = wider;
  return wider;
}

function lowerScale(histogram: Exponential, scale: number): void {
  const steps = histogram.scale - scale;
  if (steps <= 0) return;
  histogram.scale = scale;
  for (const sign of SIGNS) {
    const fine = histogram[sign];
    if (!fine) continue;
    const coarse = emptyBuckets(
      fine.offset >> steps,
      (fine.offset + fine.counts.length - 1) >> steps,
    );
    addCounts(coarse, fine, steps);
    histogram[sign] = coarse;
  }
}

function emptyBuckets(first: number, last: number): Buckets {
  return { offset: first, counts: new Array(last - first + 1).fill(0) };
}

/** `from` is `steps` scales finer. */
function addCounts(into: Buckets, { offset, counts }: Buckets, steps: number): void {
  for (let i = 0; i < counts.length; i++)
    (into.counts[((offset + i) >> steps) - into.offset] as number) += counts[i] as number;
}
