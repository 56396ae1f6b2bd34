import type { EventEmitter } from 'node:events';
import type { Call } from '../metrics/model/call.js';
import { startCall } from '../metrics/recording/here.js';
import { Database } from './database.js';
import type { Method, Timing } from './wrap.js';
import { attempt, eitherStyle, ending, hasMethods, isNew, wrap } from './wrap.js';

/** A query's config, or a query that submits itself, such as a cursor or a stream. */
interface Config {
  text?: unknown;
  cursor?: { text?: unknown };
  callback?: unknown;
  submit?: unknown;
}

const submitted = new WeakMap<Config, Method>();

export const pg: Timing = (client, labels) => {
  const isPool = 'totalCount' in client && hasMethods(client, 'Client', 'prependListener');
  if (!hasMethods(client, 'query', 'connect') || !(isPool || 'connectionParameters' in client))
    return false;
  const database = new Database('postgresql', labels);
  if (isPool) timePool(client as unknown as EventEmitter, database);
  else timeConnection(client, database);
  return true;
};

/** The pool's own `query` checks a connection out, and queries that. */
function timePool(pool: EventEmitter, database: Database): void {
  if (!isNew(pool)) return;
  for (const event of ['connect', 'acquire'])
    pool.prependListener(event, (connection) => timeConnection(connection, database));
  wrap(pool, 'connect', (connect, self, args) =>
    eitherStyle(startCall(database.wait), connect, self, args),
  );
}

function timeConnection(connection: object, database: Database): void {
  if (!isNew(connection)) return;
  wrap(connection, 'query', (query, self, args) => {
    const config = (args[0] ?? {}) as Config;
    const call = startCall(database.query(config.text ?? config.cursor?.text ?? config));
    if (typeof config.submit === 'function') {
      follow(config, call);
      return attempt(call, query, self, args);
    }
    if (typeof config.callback !== 'function' || args.some((each) => typeof each === 'function'))
      return eitherStyle(call, query, self, args);
    const value = ending(call, config.callback as Method);
    args[0] = Object.create(config, { callback: { value, writable: true, enumerable: true } });
    return attempt(call, query, self, args);
  });
}

/** The connection tells such a query of its end through two methods. It may be submitted again. */
function follow(query: Config, call: Call | undefined): void {
  const run: Method = (_error, method, args) =>
    Reflect.apply(method as Method, query, args as unknown[]);
  const isKnown = submitted.has(query);
  submitted.set(query, ending(call, run));
  if (isKnown) return;
  wrap(query, 'handleError', (method, _, args) => submitted.get(query)?.(args[0], method, args));
  wrap(query, 'handleReadyForQuery', (method, _, args) =>
    submitted.get(query)?.(undefined, method, args),
  );
}
