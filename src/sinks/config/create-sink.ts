import type { InspectorOptions } from '../../inspector/options.js';
import { metricsError } from '../../metrics/model/errors.js';
import { checkOptions, invalidConfig, quoteConfig } from '../../metrics/model/options.js';
import { isSink, type Sink } from '../../metrics/model/sink.js';
import { close } from '../../metrics/shutdown.js';
import { aBoolean, anObject, type Check, isObject } from '../../support/checks.js';
import { parseDuration } from '../../support/duration.js';
import { appSink, shared } from '../../support/shared.js';
import { quote } from '../../support/text.js';
import type { CsvOptions } from '../csv/index.js';
import { fanout } from '../fanout.js';
import type { LogOptions } from '../log/index.js';
import type { MemoryOptions } from '../memory.js';
import type { OtelOptions } from '../otel/index.js';
import type { OtlpOptions } from '../otlp/options.js';
import type { PrometheusOptions } from '../prometheus/index.js';
import type { StackdriverOptions } from '../stackdriver/options.js';
import type { StatsdOptions } from '../statsd/index.js';
import type { SummaryOptions } from '../summary/index.js';
import type { ZipkinOptions } from '../zipkin/index.js';
import { MAKE_SINK, type MakeSink } from './kinds.js';
import { parseJson, parseUrls, SCHEME, type SinkUrl } from './parse.js';
import { BUILT_IN, LATER, type OptionChecks, readAddress, type Scheme } from './schemes.js';
import { hidingSecrets } from './secrets.js';

/** One or more URLs in a string, an object with a `type` and that sink's options, or a list of these. */
export type SinkConfig =
  string | { readonly type: string; readonly [option: string]: unknown } | readonly SinkConfig[];

type Factory = (common: Record<string, unknown>) => Sink;

const OVER_HTTP =
  'Name the sink first, as in zipkin:https://host or otlp:https://host, or prometheus://0.0.0.0:9464 for a page.';
/** Ways to send, which leave open what is sent. */
const TRANSPORTS = new Map([
  ['udp', 'Name the sink in its place: statsd://host:8125, or datadog://host:8125 for tags.'],
  ['unix', 'Name the sink in its place, as in datadog:///var/run/datadog/dsd.socket.'],
  ['file', 'Name the sink in its place, as in csv:timings.csv.'],
  ['http', OVER_HTTP],
  ['https', OVER_HTTP],
]);

const registered = shared('schemes', () => new Map<string, Scheme>());

/** Options for every sink of a config that knows them. */
type SharedOptions = Partial<
  PrometheusOptions &
    StackdriverOptions &
    StatsdOptions &
    OtelOptions &
    Omit<OtlpOptions, 'resource'> &
    ZipkinOptions &
    LogOptions &
    CsvOptions &
    SummaryOptions &
    InspectorOptions &
    MemoryOptions
>;

/** Shared options for one kind of sink only, such as a `port` that StatsD is not to take too. */
interface OptionsByKind {
  /**
   * Options for the Prometheus sink alone.
   * @defaultValue None
   */
  prometheus?: PrometheusOptions | undefined;
  /**
   * Options for the inspector alone.
   * @defaultValue None
   */
  inspector?: InspectorOptions | undefined;
}

/**
 * Makes the sink that a config names. If the config names several sinks, it makes a sink that
 * writes to all of them. Each built-in sink takes the `shared` options that it supports, and an
 * option in the config wins. It throws at once if a scheme or an option is unknown, a value is
 * wrong, or a package is missing.
 *
 * @example
 * const sink = createSink(process.env.METRICS_SINK || 'prometheus:', { prefix: 'shop' });
 */
export function createSink(config: SinkConfig, shared: SharedOptions): Sink;
export function createSink(config: SinkConfig, shared: SharedOptions & OptionsByKind): Sink;
// Last, so that `urls.map(createSink)` compiles. It passes an index, which is ignored.
export function createSink(config: SinkConfig): Sink;
export function createSink(config: SinkConfig, given?: unknown): Sink {
  const common = isObject(given) ? given : {};
  checkShared(common);
  const factories = plan(config);
  if (factories.length === 0) {
    throw invalidConfig(
      `The sink config is empty. Name a sink, such as "prometheus:", or "null:" for none.`,
    );
  }
  const isFromEnvironment =
    typeof config === 'string' && config.trim() === process.env.METRICS_SINK?.trim();
  if (isFromEnvironment && !(MAKE_SINK in common)) appSink.isFromEnvironment = true;
  const sinks: Sink[] = [];
  try {
    for (const create of factories) sinks.push(create(common));
    return sinks.length === 1 ? (sinks[0] as Sink) : fanout(...sinks);
  } catch (error) {
    // One of them may hold a port, which would keep the process from ending on this error.
    for (const sink of sinks) void close(sink);
    throw error;
  }
}

/**
 * Adds your own scheme to `createSink`. For a URL, your factory gets `host`, `port`, `path` and
 * the query parameters as strings. For an object, it gets every property except `type`. It throws
 * if the scheme is already taken.
 *
 * @example
 * registerSink('queue', ({ host }) => ({ write: (records) => publish(host, records) }));
 */
export function registerSink(
  scheme: string,
  factory: (options: Record<string, unknown>) => Sink,
): void {
  const name = typeof scheme === 'string' ? normalScheme(scheme) : '';
  if (!SCHEME.test(name) || typeof factory !== 'function') {
    throw invalidConfig(
      "registerSink() needs a scheme and a function: registerSink('kafka', makeSink).",
    );
  }
  if (BUILT_IN.has(name) || registered.has(name)) {
    throw invalidConfig(`The scheme ${quote(name)} is taken. Choose another.`);
  }
  const create = (options: Record<string, unknown>): Sink => {
    const sink = factory(options);
    if (isSink(sink)) return sink;
    throw metricsError('NO_SINK', `The factory of ${name}: must return an object with write().`);
  };
  registered.set(name, { create, readTarget: readAddress });
}

function plan(config: unknown): Factory[] {
  if (typeof config === 'string') {
    const json = parseJson(config);
    if (json !== undefined) return plan(json);
    const factories = hidingSecrets(config, () => planUrls(config));
    return factories.map((create) => (common) => hidingSecrets(config, () => create(common)));
  }
  if (Array.isArray(config)) return config.flatMap(plan);
  if (isObject(config) && typeof config.type === 'string') {
    const { type, ...options } = config;
    return [
      planSink(
        hidingSecrets(type, () => knownScheme(type)),
        Object.entries(options),
      ),
    ];
  }
  const message =
    `createSink() needs a URL such as "prometheus:", an object with a type, or a list of these, ` +
    `and got ${quote(config)}.`;
  throw metricsError(
    config === undefined || config === null ? 'NO_SINK' : 'INVALID_CONFIG',
    message,
  );
}

function planUrls(config: string): Factory[] {
  const urls = parseUrls(config, (name) => findScheme(name) !== undefined);
  const stray = urls.findIndex(({ scheme }) => !findScheme(scheme));
  if (stray > 0 && !TRANSPORTS.has(urls[stray]?.scheme as string)) {
    const { scheme } = urls[stray] as SinkUrl;
    // After a query, it may be the rest of a secret whose option is misspelt.
    const [before = '', after = ''] = config.toLowerCase().split(scheme, 2);
    const mayBeShown = scheme !== '' && (!before.includes('=') || after.startsWith(':'));
    const what = mayBeShown
      ? `Unknown sink ${quoteConfig(scheme)}.`
      : `What follows ${urls[stray - 1]?.scheme}: is not a sink.`;
    throw invalidConfig(
      `${what} A space or a comma starts the next URL, so inside a URL, remove it or write %20 or %2C. ${schemeList()}`,
    );
  }
  return urls.map(planUrl);
}

function planUrl({ scheme: name, target, query }: SinkUrl): Factory {
  const { readTarget, checks } = schemeOf(name);
  if (target !== '' && !readTarget) {
    throw invalidConfig(
      `${name}: takes no address, but got ${quoteConfig(target)}. Options go after "?".`,
    );
  }
  const misplaced =
    /:\d+[&;]\w+[=:]/.test(target) ||
    [...target.matchAll(/[&;](\w+)[=:]/g)].some(([, key = '']) => checks?.[keyOf(checks, key)]);
  if (misplaced)
    throw invalidConfig(`${name}: the first option goes after "?", and not after "&" or ";".`);
  const fromTarget = target === '' ? {} : readTarget?.(target);
  const given = Object.entries(query).map(([key, value]): [string, string] => {
    const check = checks?.[keyOf(checks, key)];
    if (value === undefined && check && check !== aBoolean) {
      throw invalidConfig(`${name}: ${key} needs a value, as in ${key}=…`);
    }
    return [key, value ?? 'true'];
  });
  return planSink(name, [...Object.entries(fromTarget ?? {}), ...given]);
}

function keyOf(checks: OptionChecks | undefined, typed: string): string {
  return Object.keys(checks ?? {}).find((known) => looseKey(known) === looseKey(typed)) ?? typed;
}

function planSink(name: string, given: [string, unknown][]): Factory {
  const { create, adapt, checks } = schemeOf(name);
  const options = new Map<string, unknown>();
  for (const [typed, value] of given) {
    const key = keyOf(checks, typed);
    if (options.has(key)) throw invalidConfig(`${name}: the option ${quote(key)} is given twice.`);
    const parse = checks?.[key]?.parse;
    const read = (text: string): unknown =>
      parse?.(key.endsWith('Ms') ? inMilliseconds(text) : text);
    options.set(key, parse && typeof value === 'string' ? read(value.trim()) : value);
  }
  return (common) => {
    const defaults = { ...(adapt?.(common) ?? common), ...(common[name] as object) };
    const known = Object.entries(defaults).filter(
      ([key]) => Object.hasOwn(checks ?? {}, key) && options.get(key) === undefined,
    );
    const all = Object.fromEntries([...options, ...known]);
    const make: MakeSink | undefined = Reflect.get(common, MAKE_SINK);
    return make ? make(name, all, create as (options: object) => Sink) : create(all as never);
  };
}

/** Against every kind of sink, so that a mistake shows whichever the config names today. */
function checkShared(common: Record<string, unknown>): void {
  const checks = new Map<string, Check>();
  for (const scheme of [...BUILT_IN.values(), ...LATER.values()]) {
    for (const [key, check] of Object.entries(scheme.checks ?? {})) {
      if (!checks.get(key)?.accepts(common[key])) checks.set(key, check);
    }
  }
  const byKind = { prometheus: anObject, inspector: anObject };
  checkOptions('createSink()', common, { ...Object.fromEntries(checks), ...byKind });
  for (const kind of Object.keys(byKind))
    checkOptions(kind, common[kind] ?? {}, schemeOf(kind).checks ?? {});
}

function findScheme(name: string): Scheme | undefined {
  return BUILT_IN.get(name) ?? registered.get(name) ?? LATER.get(name);
}

function knownScheme(type: string): string {
  schemeOf(normalScheme(type));
  return normalScheme(type);
}

function schemeList(): string {
  const choices = new Set([...BUILT_IN.keys(), 'datadog', 'otlp', ...registered.keys()]);
  return `The schemes are: ${[...choices].join(', ')}.`;
}

function schemeOf(name: string): Scheme {
  const scheme = findScheme(name);
  if (scheme) return scheme;
  const hint = TRANSPORTS.get(name) ?? schemeList();
  throw invalidConfig(`Unknown sink ${quoteConfig(name)}. ${hint}`);
}

/** `30s` as `30000`. Other text stays as it is. */
function inMilliseconds(text: string): string {
  const ms = parseDuration(text);
  return ms === undefined ? text : String(Math.round(ms));
}

function normalScheme(text: string): string {
  return text.trim().toLowerCase().replace(/:$/, '');
}

function looseKey(key: string): string {
  return key.toLowerCase().replace(/[_-]/g, '');
}
