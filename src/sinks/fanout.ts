import { closeOutbox, flushOutbox } from '../metrics/delivery/flush.js';
import { metricsError } from '../metrics/model/errors.js';
import { invalidConfig } from '../metrics/model/options.js';
import type { Sink } from '../metrics/model/sink.js';
import { outboxOf } from '../metrics/outbox-of.js';

const NEVER = new AbortController().signal;

/**
 * Makes a sink that writes to all of the given sinks. Each of them has its own queue, so a sink
 * that fails or hangs does not harm the others.
 *
 * @example
 * const sink = fanout(prometheus(), log());
 */
export function fanout(...sinks: Sink[]): Sink {
  if (sinks.length === 0) throw metricsError('NO_SINK', 'fanout() needs at least one sink.');
  // A sink that is also in a fan-out among them still gets each record once.
  const outboxes = [...new Set(sinks.flatMap((sink) => outboxOf(sink, 'fanout()').ends))];
  const pages = outboxes.flatMap(({ sink }) => sink.pages ?? []);
  const twice = pages.find(({ path }, i) => pages.findIndex((page) => page.path === path) < i);
  if (twice) throw invalidConfig(`Two sinks serve ${twice.path}. Give one of them another path.`);
  const rates = sinks.flatMap((sink) => sink.sampleRate ?? []);
  const write: Sink['write'] = (records) => {
    for (const { queue } of outboxes) {
      for (const record of records) queue.push(record);
      queue.write();
    }
  };
  const all: Sink = {
    pages,
    ...(rates.length > 0 && { sampleRate: Math.max(...rates) }),
    open(): void {
      for (const outbox of outboxes) outbox.openFor(own);
    },
    write,
    async flush(deadline = NEVER): Promise<void> {
      await Promise.all(outboxes.map((outbox) => flushOutbox(outbox, deadline)));
    },
    async close(deadline = NEVER): Promise<void> {
      await Promise.all(outboxes.map((outbox) => closeOutbox(outbox, deadline)));
    },
  };
  const own = outboxOf(all, 'fanout()');
  // A mount delivers straight to the sinks, unless the app has put a `write` of its own in the way.
  Object.defineProperty(own, 'ends', { get: () => (all.write === write ? outboxes : [own]) });
  return all;
}
