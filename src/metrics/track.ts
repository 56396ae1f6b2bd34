import type { Bag } from './bag.js';
import { channelOf } from './channel.js';
import { context, outsideRequest } from './context.js';
import { Mount, type RecordingOptions, recordingChecks } from './mount.js';
import { checkOptions, invalidConfig } from './options.js';
import { Recorder } from './recorder.js';
import { Scope } from './scope.js';
import { whenSettled } from './settle.js';
import type { Sink } from './sink.js';

/** Options of {@link track}. */
export type TrackOptions = RecordingOptions;

/**
 * Gives a job, a queue message or a script a bag, with `name` as its route and its duration in
 * `job.duration`. Returns `fn`'s result or rethrows. Throws at once for a set-up mistake.
 *
 * @example
 * await track(sink, 'send-invoices', async () => increment('invoices.sent', await send()));
 */
export function track<T>(
  sink: Sink,
  name: string,
  fn: (bag: Bag) => PromiseLike<T>,
  options?: TrackOptions,
): Promise<T>;
export function track<T>(sink: Sink, name: string, fn: (bag: Bag) => T, options?: TrackOptions): T;
export function track(
  sink: Sink,
  name: string,
  fn: (bag: Bag) => unknown,
  options: TrackOptions = {},
): unknown {
  const channel = channelOf(sink, 'track()');
  checkOptions('track()', options, recordingChecks);
  if (typeof name !== 'string' || name === '' || typeof fn !== 'function') {
    throw invalidConfig(
      "track() needs a name and a function: track(sink, 'nightly', () => run()).",
    );
  }
  const mount = new Mount(channel, options, true);
  channel.jobHandler = options.onError ?? channel.jobHandler;
  channel.open();
  const scope = new Scope(mount, null, undefined);
  const bag = new Recorder(scope);
  bag.setRoute(name);
  const run = (): unknown =>
    whenSettled(
      () => fn(bag),
      (errorType) => scope.end(null, errorType),
    );
  return mount.ambient ? context.run({ bag, timer: undefined }, run) : outsideRequest(run);
}
