import { whenSettled } from '../../support/settle.js';
import type { Bag } from '../model/bag.js';
import { context } from '../model/context.js';
import { observation } from '../model/observer.js';
import { checkOptions, invalidConfig } from '../model/options.js';
import type { Sink } from '../model/sink.js';
import { outboxOf } from '../outbox-of.js';
import { activeSpan } from './active-span.js';
import { detach } from './ambient.js';
import { WorkBag } from './bag.js';
import { Mount } from './mount.js';
import { type RecordingOptions, recordingChecks } from './options.js';
import { callerIn, type QueuedOptions, recordWait } from './queued-job.js';
import { Recipient } from './recipient.js';
import { Work } from './work.js';

const anything = { expects: 'anything', accepts: (): boolean => true };
const trackChecks = { ...recordingChecks, headers: anything, queuedAt: anything };

/** Options of {@link track} and `background`. */
export type TrackOptions = RecordingOptions;

/**
 * Runs a job, a queue message or a script with its own bag. `name` takes the place of the route,
 * and the duration is recorded as `job.duration`. It returns the function's result, or rethrows
 * its error. It throws at once if the sink or an option is wrong.
 *
 * @example
 * await track(sink, 'send-invoices', async () => increment('invoices.sent', await send()));
 */
export function track<T>(
  sink: Sink,
  name: string,
  fn: (bag: Bag) => PromiseLike<T>,
  options?: TrackOptions & QueuedOptions,
): Promise<T>;
export function track<T>(
  sink: Sink,
  name: string,
  fn: (bag: Bag) => T,
  options?: TrackOptions & QueuedOptions,
): T;
export function track(
  sink: Sink,
  name: string,
  fn: (bag: Bag) => unknown,
  options: TrackOptions & QueuedOptions = {},
): unknown {
  const outbox = outboxOf(sink, 'track()');
  checkOptions('track()', options, trackChecks);
  if (typeof name !== 'string' || name === '' || typeof fn !== 'function') {
    throw invalidConfig(
      "track() needs a name and a function: track(sink, 'nightly', () => run()).",
    );
  }
  const { headers, queuedAt, ...recording } = options;
  const mount = new Mount(outbox, recording, true);
  if (options.onError) outbox.health.jobHandler = options.onError;
  outbox.open();
  const work = new Work(mount.noLabels, null, callerIn(headers) ?? activeSpan());
  work.add(new Recipient(mount));
  for (const observer of observation.observers) {
    const its = observer.mount?.();
    if (its) work.add(new Recipient(new Mount(outboxOf(its[0], 'track()'), its[1], true)));
  }
  const bag = new WorkBag(work);
  bag.setRoute(name);
  if (queuedAt !== undefined) recordWait(work, queuedAt);
  const run = (): unknown =>
    whenSettled(
      () => fn(bag),
      (errorType, error) => {
        if (errorType !== undefined && !work.facts.error) work.setError(error);
        work.end(null, errorType);
      },
    );
  return mount.ambient ? context.run({ bag, timer: undefined }, run) : detach(run);
}
