// How reqstats' own sinks send what they hold when the process ends and the event loop no longer turns.

import { keyInVersion } from '../../support/version-state.js';
import type { Sink } from './sink.js';

export interface Loss {
  readonly records: number;
  /** A sentence that names the back end and says what went wrong. */
  readonly reason: string;
}

/** Starts to send. The function that it returns blocks until that is done, or until `until` on the monotonic clock. */
export type LastSend = () => ((until: number) => Loss | undefined) | undefined;

const LAST_SEND = keyInVersion('lastSend');
const IS_LAST = keyInVersion('isLast');

/** `null` says that the sink holds nothing that the end could lose, though it has a `flush`. */
export function withLastSend<S extends Sink>(sink: S, send: LastSend | null): S {
  return Object.assign(sink, { [LAST_SEND]: send });
}

export function lastSendOf(sink: Sink): LastSend | null | undefined {
  return Reflect.get(sink, LAST_SEND);
}

/** Any other sink holds nothing that a signal would lose, unless it writes asynchronously. */
export function holdsNumbers(sink: Sink): boolean {
  return sink.flush !== undefined && lastSendOf(sink) !== null;
}

/** Marks the deadline of the short flush that a process gets when it runs out of work. */
export function asLast(deadline: AbortSignal): AbortSignal {
  return Object.assign(deadline, { [IS_LAST]: true });
}

export function isLast(deadline: AbortSignal | undefined): boolean {
  return deadline !== undefined && IS_LAST in deadline;
}
