const UNITS: [RegExp, number][] = [
  [/^(?:ms|msecs?|milliseconds?)$/, 1],
  [/^(?:s|secs?|seconds?)$/, 1000],
  [/^(?:m|mins?|minutes?)$/, 60_000],
  [/^(?:h|hrs?|hours?)$/, 3_600_000],
  [/^(?:d|days?)$/, 86_400_000],
];

/** The milliseconds of a time with a unit, such as `30s`. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit = ''] = /^(\d+(?:\.\d*)?|\.\d+) *([a-z]+)$/.exec(text.toLowerCase()) ?? [];
  const ms = UNITS.find(([names]) => names.test(unit))?.[1];
  return ms && Number(amount) * ms;
}
