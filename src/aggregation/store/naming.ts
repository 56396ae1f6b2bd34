import type { Reporter } from '../../metrics/model/errors.js';
import {
  acceptLabel,
  type Labels,
  labelKey,
  METHOD,
  ROUTE,
  STATUS,
} from '../../metrics/model/labels.js';
import {
  ACTIVE_REQUESTS,
  DB_DURATION,
  DB_WAIT,
  HTTP_CLIENT_DURATION,
  JOB_DURATION,
  JOB_QUEUE_DURATION,
  POOL_COUNT,
  POOL_MAX,
  POOL_PENDING,
  REQUEST_DURATION,
  REQUEST_SIZE,
  RESPONSE_SIZE,
} from '../../metrics/model/names.js';
import { invalidConfig } from '../../metrics/model/options.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { quote } from '../../support/text.js';
import { DATABASE_BOUNDS, OBSERVATION_BOUNDS, TIMER_BOUNDS } from './buckets.js';
import { Misnamed } from './misnamed.js';
import type { StoreOptions } from './options.js';
import type { Definition, Family, MetricType, Series } from './series.js';

export const FOLDED = 'reqstats.folded_measurements';
export const DROPPED = 'reqstats.dropped_measurements';

const OWN_HELP = new Map([
  ['reqstats.errors', 'Recording mistakes, limits hit and sink failures, by code.'],
  ['reqstats.dropped_records', 'Records that a sink never took.'],
  [FOLDED, 'Measurements that lost labels to a series limit.'],
  [DROPPED, 'Measurements lost to a limit or a name conflict.'],
]);
const BUILT_IN_HELP = new Map([
  ...OWN_HELP,
  [REQUEST_DURATION, 'Duration of HTTP requests.'],
  [ACTIVE_REQUESTS, 'HTTP requests in progress.'],
  [JOB_DURATION, 'Duration of tracked jobs.'],
]);

const OWN_BOUNDS = new Map([
  [DB_DURATION, DATABASE_BOUNDS],
  [DB_WAIT, DATABASE_BOUNDS],
  [JOB_QUEUE_DURATION, [0.01, 0.05, 0.25, 1, 5, 15, 60, 300, 900, 3600]],
]);

/** Those that any app may get, with no call of its own. */
export const BUILT_IN_NAMES = [...BUILT_IN_HELP.keys()];

/** Of those that an option turns on. */
const OPTIONAL_HELP = new Map([
  [REQUEST_SIZE, 'Size of the bodies of HTTP requests.'],
  [RESPONSE_SIZE, 'Size of the bodies of HTTP responses.'],
  [HTTP_CLIENT_DURATION, 'Duration of outgoing HTTP requests.'],
  [DB_DURATION, 'Duration of database calls.'],
  [DB_WAIT, 'Time spent waiting for a pooled database connection.'],
  [JOB_QUEUE_DURATION, 'Time that jobs waited in their queue.'],
  [POOL_COUNT, 'Pooled database connections, by state.'],
  [POOL_MAX, 'The most connections that the pool may open.'],
  [POOL_PENDING, 'Callers that wait for a pooled database connection.'],
]);

/** Whether the metric tells of reqstats' own health. Those take no prefix, so alerts are portable. */
export function isOwn(name: string): boolean {
  return OWN_HELP.has(name);
}

/** Whether the series exists, at zero, before anything is counted in it. */
export function isKnownAhead({ definition }: Family, series: Series): boolean {
  return series.isPinned || isOwn(definition.name);
}

export function isBuiltIn(name: string): boolean {
  return BUILT_IN_HELP.has(name) || OPTIONAL_HELP.has(name);
}

/** Which distributions get an exponential histogram: all, or those that were given no `buckets`. */
export type ExponentialUse = 'all' | 'unbucketed';

/** Applies the options that name and describe metrics. */
export class Naming {
  private readonly prefix: string;
  private readonly dropped: ReadonlySet<string | undefined>;
  private readonly droppedMetrics: ReadonlySet<string>;
  private readonly misnamed: Misnamed | undefined;
  private readonly names: ReadonlyMap<string, string>;
  private readonly keys: ReadonlyMap<string | undefined, string | undefined>;

  constructor(
    private readonly options: StoreOptions,
    /** Hears of names in the options that match no metric. */
    private readonly reporter?: Reporter,
    private readonly exponential?: ExponentialUse,
  ) {
    const { prefix = '', dropLabels = [], rename = {}, renameLabels = {} } = options;
    this.prefix = /[A-Za-z\d]$/.test(prefix) ? `${prefix}.` : prefix;
    this.misnamed = reporter && new Misnamed(options, this.prefix, reporter);
    this.dropped = new Set(dropLabels.map(labelKey));
    this.droppedMetrics = new Set(options.dropMetrics);
    this.names = new Map(Object.entries(rename));
    this.keys = new Map(
      Object.entries(renameLabels).map(([from, to]) => [labelKey(from), labelKey(to)]),
    );
  }

  /** False for a metric in `dropMetrics`. */
  keeps(name: string): boolean {
    this.misnamed?.check(name);
    return this.droppedMetrics.size === 0 || !this.droppedMetrics.has(name);
  }

  name(name: string): string {
    const renamed = this.names.get(name);
    if (renamed === undefined) return isOwn(name) ? name : this.prefix + name;
    const flat = (text: string): string => text.replace(/[./]/g, '_');
    return flat(renamed).startsWith(flat(this.prefix)) ? renamed : this.prefix + renamed;
  }

  key(key: string): string {
    return this.keys.get(key) ?? key;
  }

  /** Where a renamed label meets one that has its new key already, it wins. */
  labels(name: string, labels: RecordedLabels): RecordedLabels {
    if ((this.dropped.size === 0 && this.keys.size === 0) || isOwn(name)) return labels;
    const named: Record<string, string> = {};
    for (const [key, value] of Object.entries(labels)) {
      if (this.dropped.has(key)) continue;
      if (this.keys.has(key) || !Object.hasOwn(named, key)) named[this.key(key)] = value;
    }
    return named;
  }

  define(name: string, type: MetricType, isRead = false): Definition {
    if (type === 'timer') this.checkUnit(name);
    const { describe = {}, buckets } = this.options;
    const given = Object.hasOwn(describe, name) ? describe[name] : undefined;
    const { help, unit, buckets: own } = (given?.type ?? type) === type ? (given ?? {}) : {};
    const bounds = {
      timer: own ?? buckets ?? OWN_BOUNDS.get(name) ?? TIMER_BOUNDS,
      observation: own ?? OBSERVATION_BOUNDS,
      counter: [],
      gauge: [],
    };
    const isBucketed = (own ?? (type === 'timer' ? buckets : undefined)) !== undefined;
    const isExponential =
      this.exponential === 'all' || (this.exponential === 'unbucketed' && !isBucketed);
    return {
      name: this.name(name),
      recordedName: name,
      type,
      help: help ?? BUILT_IN_HELP.get(name) ?? OPTIONAL_HELP.get(name) ?? `The ${type} ${name}.`,
      unit:
        type === 'timer'
          ? 's'
          : (unit ?? (name === REQUEST_SIZE || name === RESPONSE_SIZE ? 'By' : '')),
      bounds: [...bounds[type]],
      isExponential: isExponential && bounds[type].length > 0,
      isRead,
      isReserved:
        isRead || isBuiltIn(name) || (given !== undefined && (given.type ?? type) === type),
    };
  }

  private checkUnit(timer: string): void {
    const renamed = this.names.get(timer) ?? '';
    if (!/[._/](?:[mun]s|millis|(?:milli|micro|nano)seconds)$/i.test(renamed)) return;
    const message = `rename gives the timer ${quote(timer)} the name ${quote(renamed)}, but timers are always in seconds. Drop the unit from the name, and convert in your queries.`;
    this.reporter?.report(invalidConfig(message));
  }
}

/** Labels from a sink's options, in their recorded form. They may name a route, method or status. */
export function configuredLabels(labels: Labels, reporter: Reporter): RecordedLabels {
  const recorded: Record<string, string> = {};
  for (const [given, value] of Object.entries(labels)) {
    if (value === undefined || value === null || value === '') continue;
    const reserved = [ROUTE, METHOD, STATUS].find((key) => key === labelKey(given));
    const label = acceptLabel(reserved ? 'value' : given, value, reporter);
    if (label) recorded[reserved ?? label.key] = label.value;
  }
  return recorded;
}

/** `name` with a suffix that is never doubled. */
export function withSuffix(name: string, suffix: string): string {
  return name.endsWith(suffix) ? name : name + suffix;
}
