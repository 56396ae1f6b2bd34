import { channelOf } from '../metrics/channel.js';
import { MetricsError } from '../metrics/errors.js';
import { invalidConfig } from '../metrics/options.js';
import { closeChannel, flushChannel } from '../metrics/shutdown.js';
import type { Sink } from '../metrics/sink.js';

const NEVER = new AbortController().signal;

/** Writes to all of the sinks. Each has its own queue, so one that fails or hangs harms no other. */
export function fanout(...sinks: Sink[]): Sink {
  if (sinks.length === 0) throw new MetricsError('NO_SINK', 'fanout() needs at least one sink.');
  const channels = [...new Set(sinks.map((sink) => channelOf(sink, 'fanout()')))];
  const pages = channels.flatMap(({ sink }) => sink.pages ?? []);
  const twice = pages.find(({ path }, i) => pages.findIndex((page) => page.path === path) < i);
  if (twice) throw invalidConfig(`Two sinks serve ${twice.path}. Give one of them another path.`);
  const rates = sinks.flatMap((sink) => sink.sampleRate ?? []);
  const all: Sink = {
    pages,
    ...(rates.length > 0 && { sampleRate: Math.max(...rates) }),
    open(): void {
      for (const channel of channels) channel.join(channelOf(all, 'fanout()'));
    },
    write(records): void {
      for (const { queue } of channels) {
        for (const record of records) queue.push(record);
        queue.write();
      }
    },
    async flush(deadline = NEVER): Promise<void> {
      await Promise.all(channels.map((channel) => flushChannel(channel, deadline)));
    },
    async close(deadline = NEVER): Promise<void> {
      await Promise.all(channels.map((channel) => closeChannel(channel, deadline)));
    },
  };
  return all;
}
