import { type Labels, labelKey } from '../../metrics/model/labels.js';
import type { Descriptions } from '../../metrics/model/listed.js';
import { illegalNameMessage, isLegalName } from '../../metrics/model/names.js';
import { checkOptions, invalidConfig } from '../../metrics/model/options.js';
import {
  aCount,
  aDelay,
  aFunction,
  aListOf,
  anObject,
  aWholeNumber,
  type Check,
  type Checks,
  isObject,
  oneOf,
  someText,
} from '../../support/checks.js';
import { quote } from '../../support/text.js';
import { someBounds } from './buckets.js';
import { METRIC_TYPES, type MetricType } from './series.js';

/** What you can tell a sink about one metric, in the option `describe`. */
export interface Description {
  /**
   * The text that a back end shows for the metric.
   * @defaultValue A text made from the name
   */
  help?: string | undefined;
  /**
   * A UCUM unit, such as `By`, for back ends that keep units. Timers are always in seconds.
   * @defaultValue None
   */
  unit?: string | undefined;
  /**
   * The upper bounds of the histogram's buckets. For a timer, they are in seconds.
   * @defaultValue The sink's `buckets`, or for an observation 0 and the powers of 4 up to 4¹²
   */
  buckets?: readonly number[] | undefined;
  /**
   * Limits the description to the metric of this type.
   * @defaultValue Any type
   */
  type?: MetricType | undefined;
  /**
   * Sets of labels that exist at zero from the start. Each set must be complete, with
   * `http_route`. This option needs `type`.
   * @defaultValue None
   */
  initial?: readonly Labels[] | undefined;
}

/** What a function under `gauges` returns: one value, or a value for each set of labels. */
export type GaugeReading = number | readonly { value: number; labels?: Labels | undefined }[];

/** Options of every sink that names metrics. */
export interface NamingOptions {
  /**
   * Goes before every name except those of the health metrics. A `.` joins it to the name, unless
   * it ends in `_`, `.` or `/`.
   * @defaultValue None
   */
  prefix?: string | undefined;
  /**
   * Labels to remove. Series that differ only in these labels are summed.
   * @defaultValue None
   */
  dropLabels?: readonly string[] | undefined;
  /**
   * Maps recorded names to new names. The prefix and the back end's suffix are added afterwards,
   * unless the name has them.
   * @defaultValue None
   */
  rename?: Readonly<Record<string, string>> | undefined;
  /**
   * Maps recorded label keys to new keys.
   * @defaultValue None
   */
  renameLabels?: Readonly<Record<string, string>> | undefined;
  /**
   * The recorded names of metrics to leave out.
   * @defaultValue None
   */
  dropMetrics?: readonly string[] | undefined;
}

/** The options of every sink that keeps totals. */
export interface StoreOptions extends NamingOptions {
  /**
   * The upper bounds of timers' buckets, in seconds. There may be at most 199.
   * @defaultValue `[0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]`
   */
  buckets?: readonly number[] | undefined;
  /**
   * Help text, units, buckets and initial series, by the metric's name without the prefix.
   * @defaultValue None
   */
  describe?: Descriptions<Description> | undefined;
  /**
   * Functions that return a gauge's value at each export, by the gauge's name. Each function has
   * one second to answer.
   * @defaultValue None
   */
  gauges?: Readonly<Record<string, () => GaugeReading | Promise<GaugeReading>>> | undefined;
  /**
   * Removes a gauge that has not been written for this long.
   * @defaultValue Never
   */
  gaugeTtlMs?: number | undefined;
  /**
   * Removes a series that has not been written for this long, which frees its place.
   * @defaultValue Never
   */
  seriesTtlMs?: number | undefined;
  /**
   * The most series that one metric keeps. Further series lose their labels, and further gauges
   * are dropped.
   * @defaultValue `2000`
   */
  maxSeries?: number | undefined;
  /**
   * The most metric names that the sink keeps. Further names are dropped.
   * @defaultValue `1000`
   */
  maxMetrics?: number | undefined;
  /**
   * The most series that the whole sink keeps. Further series lose their labels.
   * @defaultValue `20000`
   */
  maxTotalSeries?: number | undefined;
}

const aLabelKey: Check = {
  expects: 'a label key',
  accepts: (value) => typeof value === 'string' && labelKey(value) !== undefined,
};

const aName: Check = {
  expects: "a legal metric name that is not one of reqstats' own",
  accepts: (value) => isLegalName(value) && !value.startsWith('reqstats.'),
};

/** `same` gives the form in which two new names would be one. */
function aRenaming(item: Check, same: (name: string) => string | undefined): Check {
  return {
    expects: `an object in which each key and value is ${item.expects}, and no two values are alike`,
    accepts: (value) =>
      isObject(value) &&
      Object.entries(value)
        .flat()
        .every((each) => item.accepts(each)) &&
      new Set(Object.values(value as Record<string, string>).map(same)).size ===
        Object.keys(value).length,
  };
}

export const namingChecks: Checks<NamingOptions> = {
  prefix: {
    expects: 'the start of a legal metric name, at most 50 long',
    accepts: (value) => typeof value === 'string' && value.length <= 50 && isLegalName(`${value}a`),
  },
  dropLabels: aListOf(aLabelKey),
  rename: aRenaming(aName, (name) => name),
  renameLabels: aRenaming(
    {
      expects: 'a label key but le and overflow',
      accepts: (key) =>
        aLabelKey.accepts(key) && !['le', 'overflow'].includes(labelKey(key as string) ?? ''),
    },
    labelKey,
  ),
  dropMetrics: aListOf(aName),
};

export const storeChecks: Checks<StoreOptions> = {
  ...namingChecks,
  buckets: someBounds,
  describe: anObject,
  gauges: anObject,
  gaugeTtlMs: aDelay,
  seriesTtlMs: aWholeNumber(1, Number.MAX_SAFE_INTEGER),
  maxSeries: aCount,
  maxMetrics: aCount,
  maxTotalSeries: aCount,
};

const descriptionChecks: Checks<Description> = {
  help: someText,
  unit: someText,
  buckets: someBounds,
  type: oneOf(...METRIC_TYPES),
  initial: aListOf(anObject),
};

/** Checks what `describe` and `gauges` hold. */
export function checkByName({ describe = {}, gauges = {} }: StoreOptions): void {
  for (const name of [...Object.keys(describe), ...Object.keys(gauges)]) {
    if (!isLegalName(name)) throw invalidConfig(illegalNameMessage(name));
  }
  for (const [name, description] of Object.entries(describe)) {
    checkOptions(`describe[${quote(name)}]`, description, descriptionChecks);
    if (description.initial && !description.type) {
      throw invalidConfig(`describe[${quote(name)}]: initial needs a type, such as 'counter'.`);
    }
  }
  for (const [name, read] of Object.entries(gauges)) {
    if (!aFunction.accepts(read)) throw invalidConfig(`gauges[${quote(name)}] must be a function.`);
  }
}

/** For a store that adds up others, whose names and labels are final. */
export function limitsOf(options: StoreOptions): StoreOptions {
  const { gaugeTtlMs, seriesTtlMs, maxSeries, maxMetrics, maxTotalSeries, renameLabels } = options;
  // `renameLabels` tells it which labels a folded series keeps.
  return { gaugeTtlMs, seriesTtlMs, maxSeries, maxMetrics, maxTotalSeries, renameLabels };
}
