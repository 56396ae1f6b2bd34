// In a process of the suite, the recorder finds the line of every call, and writes each record to the journal.

import { keepCallers, placeOfCall, startTracing, stopTracing } from '../diagnosis/lines/lineage.js';
import { lookBeyondNode } from '../diagnosis/lines/source-maps.js';
import { pack } from '../diagnosis/packing.js';
import type { Call } from '../metrics/model/call.js';
import type { OwnedBag } from '../metrics/model/context.js';
import { withoutManual } from '../metrics/model/errors.js';
import { OBSERVING } from '../metrics/model/observer.js';
import { BACKGROUND } from '../metrics/model/record.js';
import type { Sink } from '../metrics/model/sink.js';
import { recordersOf } from '../register/adapters.js';
import { WHOSE } from '../support/shared.js';
import { append } from './journal.js';

/** A query often passes a wrapper, a repository and a service before the line that matters. */
const CALLERS = 3;
/** Tracing is costly, so it pauses if this many calls have shown that the app's clients need none. */
const CALLS_TO_TRUST = 100;
const ENDLESS = { requests: Infinity, stacks: Infinity, steps: Infinity };

const sink: Sink = {
  write(records): void {
    const { body, ...rest } = pack(records);
    append({ records: { ...rest, body: Buffer.from(body).toString('base64') } });
  },
  // A sink with a flush gets the last records of a process that a signal ends.
  async flush(): Promise<void> {},
};

const options = {
  timeCalls: true,
  labels: OBSERVING,
  onError({ code, message }: NodeJS.ErrnoException): void {
    if (code === 'SINK_FAILED') append({ note: withoutManual(message) });
  },
};

export const MOUNT: [Sink, object] = [sink, options];
export const by = recordersOf(sink, { ...options, timeRequests: true });

const isJudged = new WeakMap<OwnedBag, boolean>();
let untilTrusted = CALLS_TO_TRUST;

export function see(bag: OwnedBag, call: Call): void {
  if (!isJudged.has(bag)) {
    const { id, route } = bag[WHOSE]?.(true) ?? {};
    isJudged.set(bag, route !== BACKGROUND);
    if (id && route !== BACKGROUND) append({ open: id });
  }
  if (!isJudged.get(bag)) return;
  const { place, isRunning } = placeOfCall(bag);
  call.origin = place;
  untilTrusted = isRunning ? untilTrusted - 1 : Infinity;
  if (untilTrusted > 0) startTracing(ENDLESS);
  else stopTracing();
}

lookBeyondNode();
keepCallers(CALLERS);
startTracing(ENDLESS);
