import type { Details } from '../../support/json.js';
import { METHOD } from './labels.js';
import { DB_DURATION, DB_WAIT, HTTP_CLIENT_DURATION } from './names.js';
import type { RecordedLabels, TimerMeasurement } from './record.js';

export const SERVER = 'server_address';
export const DB_SYSTEM = 'db_system_name';
export const DB_OPERATION = 'db_operation_name';

/** The method of a bag that starts a call. Any copy of the package may ask any other's bag. */
export const START_CALL = Symbol.for('reqstats.startCall');

/** What a call is. The labels need no check, and the details no copy. */
export interface CallKind {
  readonly name: string;
  readonly labels: RecordedLabels;
  readonly details?: Details;
}

/** The timer of a call to another service. Only its first ending counts. */
export interface Call {
  end(errorType?: string): void;
  /** The headers are in. If nobody reads the body, this is when the call will have ended. */
  answered(status: number): void;
  /** Ends an answered call, as of its headers. */
  endUnread(): void;
  /** Records the commands that shared this round trip in its place, each with an equal share of the time. */
  endAsBatch(parts: readonly { kind: CallKind; errorType: string | undefined }[]): void;
}

type Titled = Pick<TimerMeasurement, 'name' | 'labels'> & {
  readonly details?: Details | undefined;
};

/** What a timer is called in a tree or a trace: a call by its statement or host, any other by its name. */
export function timerTitle({ name, labels, details }: Titled): string {
  if (name === HTTP_CLIENT_DURATION && labels[SERVER] && labels[METHOD])
    return `${labels[METHOD]} ${labels[SERVER]}`;
  if (name !== DB_DURATION || !labels[DB_SYSTEM] || !labels[DB_OPERATION]) return name;
  const statement = details?.statement;
  return typeof statement === 'string' ? statement : `${labels[DB_SYSTEM]} ${labels[DB_OPERATION]}`;
}

/** Whether many of these in one request are many round trips, and so may be an N+1. */
export function isRoundTrip({ name, details }: TimerMeasurement): boolean {
  return name !== DB_WAIT && !(name === DB_DURATION && details?.batch);
}
