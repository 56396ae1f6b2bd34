import { metricsError } from '../metrics/model/errors.js';
import type { Labels } from '../metrics/model/labels.js';
import { WorkBag } from '../metrics/recording/bag.js';
import { callErrorType } from '../metrics/recording/calls/ending.js';
import { bagHere, startCall as startTimed } from '../metrics/recording/here.js';
import { processLabels } from '../metrics/recording/label-set.js';
import { Database } from './database.js';
import { readStatement } from './statement.js';

/** What {@link startCall} times. */
export interface CallOptions {
  /** The kind of database, such as `cassandra`. It becomes `db_system_name`. */
  system: string;
  /**
   * One word for what the call does, such as `SELECT`.
   * @defaultValue The statement's first keyword
   */
  operation?: string | undefined;
  /**
   * The SQL, which reqstats keeps without its literals and comments.
   * @defaultValue None
   */
  statement?: string | undefined;
  /**
   * Further labels for the call.
   * @defaultValue None
   */
  labels?: Labels | undefined;
}

/** A call that {@link startCall} began. Later releases may add members. */
export interface StartedCall {
  /**
   * Ends the call. If you pass an error, the call has failed, or was cancelled if that is an
   * `AbortError`. Only the first `finish` counts.
   */
  finish(error?: unknown): void;
}

/**
 * Starts to time one database call of a client that `timeClient` does not know, for the current request.
 *
 * @example
 * const call = startCall({ system: 'cassandra', statement: cql });
 * client.execute(cql, (error) => call.finish(error));
 */
export function startCall(options: CallOptions): StartedCall {
  const reporter = WorkBag.reporterOf(bagHere());
  const { system, operation, statement, labels } = options ?? {};
  const isNamed = typeof system === 'string' && /^[\w.-]{1,100}$/.test(system);
  if (!isNamed) {
    const message =
      "startCall() needs the database's name, as in startCall({ system: 'cassandra' }).";
    reporter.report(metricsError('ILLEGAL_VALUE', message));
  }
  const name = isNamed ? system : '_OTHER';
  const read = typeof statement === 'string' ? readStatement(statement, name) : undefined;
  const database = new Database(name, processLabels.with(labels, reporter));
  const call = startTimed(
    database.operation(typeof operation === 'string' ? operation : read?.operation, read?.details),
  );
  database.show(call, undefined, statement, undefined);
  return { finish: (error) => call?.end(error ? callErrorType(error) : undefined) };
}
