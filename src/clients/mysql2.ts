import { type EventEmitter, errorMonitor } from 'node:events';
import type { Call } from '../metrics/model/call.js';
import { callErrorType } from '../metrics/model/cause.js';
import { startCall } from '../metrics/recording/here.js';
import { Database } from './database.js';
import type { Method, Timing } from './wrap.js';
import { attempt, bound, eitherStyle, ending, hasMethods, isBound, isNew, wrap } from './wrap.js';

/** A query's options, or the command that a pool has made of them. */
interface Query {
  sql?: unknown;
  onResult?: Method;
}

export const mysql2: Timing = (given, labels) => {
  // The promise API wraps the callback one.
  const { pool, connection } = given as { pool?: object; connection?: object };
  const client = (hasMethods(given, 'execute') && (pool ?? connection)) || given;
  const isPool = hasMethods(client, 'getConnection', 'releaseConnection', 'execute');
  if (!isPool && !hasMethods(client, 'addCommand', 'query', 'execute')) return false;
  const database = new Database('mysql', labels);
  if (isPool) timePool(client as EventEmitter, database);
  else timeConnection(client, database);
  return true;
};

/** The pool's own `query` and `execute` check a connection out, and use that. */
function timePool(pool: EventEmitter, database: Database): void {
  if (!isNew(pool)) return;
  pool.prependListener('connection', (connection) => timeConnection(connection, database));
  wrap(pool, 'getConnection', (getConnection, self, args) => {
    const [callback] = args;
    if (typeof callback !== 'function' || isBound(callback)) return getConnection.apply(self, args);
    const call = startCall(database.wait);
    args[0] = bound(callback as Method, (error, connection) => {
      call?.end(error ? callErrorType(error) : undefined);
      if (connection) timeConnection(connection, database);
    });
    return attempt(call, getConnection, self, args);
  });
}

function timeConnection(connection: object, database: Database): void {
  if (!isNew(connection)) return;
  for (const name of ['query', 'execute']) {
    wrap(connection, name, (method, self, args) => {
      const query = (args[0] ?? {}) as Query;
      const call = startCall(database.query(query.sql ?? query));
      if (!query.onResult) return run(call, method, self, args);
      query.onResult = ending(call, query.onResult);
      return attempt(call, method, self, args);
    });
  }
  wrap(connection, 'prepare', (prepare, self, args) => {
    if (typeof args[1] === 'function')
      args[1] = bound(
        args[1] as Method,
        (_, statement) => statement && timePrepared(statement, database),
      );
    return prepare.apply(self, args);
  });
}

function timePrepared(statement: { query?: unknown }, database: Database): void {
  if (!isNew(statement)) return;
  wrap(statement, 'execute', (execute, self, args) =>
    run(startCall(database.query(self.query)), execute, self, args),
  );
}

/** With no callback, a command gives its rows and its end as events. */
function run(call: Call | undefined, method: Method, self: unknown, args: unknown[]): unknown {
  if (args.some((each) => typeof each === 'function')) return eitherStyle(call, method, self, args);
  const command = attempt(call, method, self, args) as EventEmitter | undefined;
  if (!call) return command;
  // A closed connection returns no command.
  if (!command) call.end('Error');
  command?.on(errorMonitor, (error) => call.end(callErrorType(error)));
  command?.on('end', () => call.end());
  return command;
}
