import { failure } from '../../metrics/model/errors.js';
import { checkOptions, invalidConfig } from '../../metrics/model/options.js';
import {
  errorOf,
  isBackground,
  isOwnFailure,
  type RequestRecord,
} from '../../metrics/model/record.js';
import { detachedHost, type Sink } from '../../metrics/model/sink.js';
import { aBoolean, aNumber, type Checks, MAX_DELAY_MS, matching } from '../../support/checks.js';
import { pacedOnceWaiting } from '../../support/pace.js';
import { printable, quote } from '../../support/text.js';
import { someIncluded, withIncluded } from '../support/include.js';
import { stepsOf } from '../support/steps.js';
import { writeText } from '../support/write-text.js';
import { callLogger, cloudLoggingFields, type Logger } from './destinations.js';
import { toEntry, toMessage } from './entry.js';

/** Options of {@link log}. */
export interface LogOptions {
  /**
   * pino, winston, `console`, or another logger that is called as pino is.
   * @defaultValue JSON lines on stdout
   */
  logger?: object | undefined;
  /**
   * The level at which entries are logged.
   * @defaultValue `'info'`
   */
  level?: string | undefined;
  /**
   * Logs only the requests and jobs that took longer than this.
   * @defaultValue Log every record
   */
  slowerThanMs?: number | undefined;
  /**
   * Also logs each failed request or job, however quick it was, and at the level `error`.
   * @defaultValue `false`
   */
  failed?: boolean | undefined;
  /**
   * Also writes the `path` of requests and outgoing calls, or the `error`. Both can hold secrets.
   * @defaultValue None
   */
  include?: readonly ('path' | 'error')[] | undefined;
}

export const logChecks: Checks<LogOptions> = {
  logger: { expects: 'a logger such as pino()', accepts: (value) => Object(value) === value },
  level: { ...matching(/^\w+$/, 'a level such as info'), parse: (text) => text.toLowerCase() },
  slowerThanMs: aNumber(0, MAX_DELAY_MS),
  failed: aBoolean,
  include: someIncluded,
};

/**
 * Makes a sink that logs one structured entry for each record, with its timers and details.
 *
 * @example
 * const sink = log({ logger: pino(), slowerThanMs: 500 });
 */
export function log(options: LogOptions = {}): Sink {
  checkOptions('log', options, logChecks);
  const { level = 'info', slowerThanMs = -1 } = options;
  const logger = options.logger as Logger | undefined;
  for (const each of options.failed ? [level, 'error'] : [level]) {
    if (logger && typeof logger[each] !== 'function')
      throw invalidConfig(`log: the logger has no method for the level ${quote(each)}.`);
  }
  const isFailure = (record: RequestRecord): boolean =>
    options.failed === true &&
    record.part === 'main' &&
    isOwnFailure(errorOf(record), record.status, record.error);
  const levelOf = (record: RequestRecord): string => (isFailure(record) ? 'error' : level);
  const forPlatform = cloudLoggingFields();
  // Only as it is written, since steps are cut by the size of the original.
  const included = (record: RequestRecord): RequestRecord => withIncluded(record, options.include);
  let host = detachedHost;

  function print(records: readonly RequestRecord[]): Promise<void> | undefined {
    const time = new Date().toISOString();
    const lines = records.map((record) => {
      const [level, shown] = [levelOf(record), included(record)];
      const entry = {
        level,
        time,
        msg: toMessage(shown),
        ...toEntry(shown),
        ...forPlatform(shown, level),
      };
      return `${printable(JSON.stringify(entry))}\n`;
    });
    return writeText(process.stdout, lines.join(''), (cause) => {
      host.report(
        failure('SINK_FAILED', 'Log entries could not go to stdout', cause),
        records.length,
      );
    });
  }

  return {
    open(given): void {
      host = given;
    },
    write(records): Promise<void> | undefined {
      const wanted = records.filter(
        (record) =>
          (isBackground(record) ? 0 : record.durationMs) > slowerThanMs || isFailure(record),
      );
      if (!logger) return pacedOnceWaiting(stepsOf(wanted), print);
      for (const record of wanted)
        callLogger(
          logger,
          levelOf(record),
          toEntry(included(record)),
          printable(toMessage(record)),
        );
      return undefined;
    },
  };
}
