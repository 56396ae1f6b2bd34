import { sharedOutboxOf } from '../compat/outboxes.js';
import type { Outbox } from './delivery/outbox.js';
import { watchThreads } from './exit/threads.js';
import { metricsError } from './model/errors.js';
import { quoteConfig } from './model/options.js';
import { isSink, type Sink } from './model/sink.js';

// A thread that records needs its parent's help at the end, even if the parent mounts nothing.
watchThreads();

/** Returns the sink's one outbox. It throws `NO_SINK`, naming `caller`, for anything that is not a sink. */
export function outboxOf(sink: Sink, caller: string): Outbox {
  if (isSink(sink)) return sharedOutboxOf(sink);
  const message =
    `${caller} needs a sink, and got ${quoteConfig(sink)}. Pass createSink('prometheus:') from ` +
    "'reqstats/sinks', or any object with a write(records) method.";
  throw metricsError('NO_SINK', message);
}
