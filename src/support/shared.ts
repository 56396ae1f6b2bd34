// Every release of reqstats in a process finds the same state under these keys, so each keeps its meaning
// for good. The list is closed: new state goes in `version-state.ts`.

type Key =
  // The free functions of any copy reach the bag of any other.
  | 'context'
  | 'outside'
  | 'background'
  | 'levels'
  | 'callWatchers'
  // A problem is counted and printed once.
  | 'strayCalls'
  | 'strayErrors'
  | 'printed'
  // A sink has one queue, and one flush at exit.
  | 'outboxes'
  | 'channels'
  | 'unclosedOutboxes'
  | 'ticker'
  | 'textBytes'
  | 'destinations'
  | 'destinationIds'
  // These are set up once, and nobody reads them.
  | 'outboxExitListener' // Only releases before 0.5.0 use it.
  | 'outgoingHttp'
  | 'undiciTraceHeaders'
  | 'tickShape'
  | 'preload'
  // A framework is hooked once.
  | 'expressHooks'
  | 'subAppRouters'
  | 'koaHooks'
  | 'koaMonitored'
  | 'fastifyHooks'
  | 'fastifyPlugins'
  // A client is patched once.
  | 'timedClients'
  | 'clientSetups'
  | 'sqliteDatabases'
  | 'postgresProxies'
  | 'pools'
  // The process has one of each of these, whichever copy's sinks use it.
  | 'schemes'
  | 'appSink'
  | 'instanceId'
  | 'expositions'
  | 'clusterSink'
  | 'clusterLedger'
  | 'otelLevels'
  | 'loopWatch';

/** Returns the one value of this key for the whole process. */
export function shared<T>(key: Key, create: () => T): T {
  return oneUnder(Symbol.for(`reqstats.${key}`), create);
}

/** Where a test runner has several global objects, a function under this key of `process` may give another home for a key. */
export const REAL_GLOBAL = Symbol.for('reqstats.realGlobal');

export function oneUnder<T>(key: symbol, create: () => T): T {
  const slots: Record<symbol, T | undefined> =
    Reflect.get(process, REAL_GLOBAL)?.(key) ?? globalThis;
  slots[key] ??= create();
  return slots[key];
}

/** Says whether a sink has been made from METRICS_SINK. The preload's sink would then send everything twice. */
export const appSink = shared('appSink', () => ({ isFromEnvironment: false }));

/** Each adapter keeps a request's state under its own key, on the first argument of a handler. */
export const EXPRESS = Symbol.for('reqstats.express');
export const KOA = Symbol.for('reqstats.koa');
export const FASTIFY = Symbol.for('reqstats.fastify');
export const HTTP = Symbol.for('reqstats.http');
/** Node's own request has the same state here, so that a request that passes two adapters counts once. */
export const REQUEST = Symbol.for('reqstats.request');

/** The preload leaves here the route that a framework with no adapter chose. */
export const HOST_ROUTE = Symbol.for('reqstats.hostRoute');

/** This method of a bag starts a `Call`. */
export const START_CALL = Symbol.for('reqstats.startCall');
/** This method of a bag says whose it is. */
export const WHOSE = Symbol.for('reqstats.whose');
/** Every `MetricsError` has this key. */
export const ERROR = Symbol.for('reqstats.error');

/** A server for a sink's pages has a `PageMark` here, so that the preload can tell it from an app's. */
export const PAGE = Symbol.for('reqstats.page');

export interface PageMark {
  readonly path: string;
  readonly token?: string;
}
