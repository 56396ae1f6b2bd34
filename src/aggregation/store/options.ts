import { type Labels, labelKey } from '../../metrics/model/labels.js';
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

/** What a sink should know about one metric. */
export interface Description {
  help?: string | undefined;
  /** A UCUM unit such as `By`, for the back ends that keep one. Timers are always in seconds. */
  unit?: string | undefined;
  /** Upper bounds; for a timer, in seconds. */
  buckets?: readonly number[] | undefined;
  /** With a type, the description is only for the metric of that type. */
  type?: MetricType | undefined;
  /** Complete label sets, `http_route` included, that exist at zero from the start. Needs `type`. */
  initial?: readonly Labels[] | undefined;
}

/** One level, or one for each label set. */
export type GaugeReading = number | readonly { value: number; labels?: Labels | undefined }[];

/** Options of every sink that names metrics. */
export interface NamingOptions {
  /** Goes before every name but reqstats' own, with a `.` unless it ends in `_`, `.` or `/`. */
  prefix?: string | undefined;
  /** Labels to aggregate away. */
  dropLabels?: readonly string[] | undefined;
  /** New names, by the name as recorded. `prefix` and the back end's suffix are then added, never doubled. */
  rename?: Readonly<Record<string, string>> | undefined;
  /** New label keys, by the key as recorded. */
  renameLabels?: Readonly<Record<string, string>> | undefined;
  /** Metrics to leave out, by the name as recorded. */
  dropMetrics?: readonly string[] | undefined;
}

/** Options of every sink that aggregates. */
export interface StoreOptions extends NamingOptions {
  /** Upper bounds for timers, in seconds. */
  buckets?: readonly number[] | undefined;
  /** By metric name, without the prefix. */
  describe?: Readonly<Record<string, Description>> | undefined;
  /** Gauges that are read at each export, by name. Each has a second to answer. */
  gauges?: Readonly<Record<string, () => GaugeReading | Promise<GaugeReading>>> | undefined;
  /** The age at which a gauge that is no longer written disappears. Never by default. */
  gaugeTtlMs?: number | undefined;
  /** The age at which a series that is no longer written is forgotten. Never by default. */
  seriesTtlMs?: number | undefined;
  /** Series of one metric, 2,000 by default. Further ones are folded; further gauges are dropped. */
  maxSeries?: number | undefined;
  /** Metric names, 1,000 by default. Further ones are dropped. */
  maxMetrics?: number | undefined;
  /** Series in all, 20,000 by default. Further ones are folded. */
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
