// The first release kept a "channel" for each sink, and a library may bring that release into the
// process. Where both use one sink, its channel becomes a view of our outbox, so that the sink is
// opened once, has one queue and is closed once.

import { type ErrorHandler, RUNTIME_CODES } from '../metrics/model/errors.js';
import { labelsKey } from '../metrics/model/labels.js';
import type { RecordedLabels } from '../metrics/model/record.js';
import type { Sink } from '../metrics/model/sink.js';
import { shared } from '../support/shared.js';
import type { FrozenOutbox as Outbox, FrozenWork as Work } from './frozen.js';

/** What the first release's code reads of a channel. */
interface Channel {
  readonly sink: Sink;
  readonly queue: Outbox['queue'];
  readonly parents: readonly Channel[];
  readonly openWork: { toArray(): Work[] };
  readonly openCount: number;
  readonly lateWork: Set<Work>;
  readonly active: Iterable<readonly [RecordedLabels, { count: number }]>;
  readonly handlers: Iterable<ErrorHandler>;
  readonly errorCounts: Pick<Map<string, number>, 'get'> & { set(code: string): unknown };
  droppedRecords: number;
  jobHandler: ErrorHandler | undefined;
  closing: Promise<void> | undefined;
  isFanOut: boolean;
  readonly isOpen: boolean;
  drain(): void;
}

type OutboxOf = (sink: Sink) => Outbox;

const channels = shared('channels', () => new WeakMap<Sink, Channel>());
const tickets = new WeakMap<Work, object | undefined>();

export function onChannelMade(listener: (sink: Sink) => void): void {
  const set = channels.set.bind(channels);
  channels.set = (sink, channel): typeof channels => {
    set(sink, channel);
    listener(sink);
    return channels;
  };
}

/** If the sink has a channel, moves its state to the outbox, and points it there. */
export function adoptChannel(outbox: Outbox, outboxOf: OutboxOf): void {
  const channel = channels.get(outbox.sink);
  if (!channel) return;
  const { health, work } = outbox;
  channel.drain();
  outbox.isOpen ||= channel.isOpen;
  outbox.keepsDeadline ||= channel.isFanOut;
  outbox.closing ??= channel.closing;
  outbox.queue.isClosed ||= channel.queue.isClosed;
  outbox.queue.needsFlush ||= channel.queue.needsFlush;
  health.jobHandler ??= channel.jobHandler;
  for (const handler of channel.handlers) health.addHandler(handler);
  // A fan-out's channel holds its members' counts too, and they are pooled with it.
  if (channel.parents.length === 0) {
    for (const code of RUNTIME_CODES) health.count(code, channel.errorCounts.get(code) ?? 0);
    health.countDropped(channel.droppedRecords);
  }
  const listed = channel.openWork.toArray();
  for (const each of listed) tickets.set(each, work.enter(each));
  work.count += channel.openCount - listed.length;
  for (const [labels, active] of channel.active) {
    work.active.set(labelsKey(labels), Object.assign(active, { labels }));
  }
  for (const { sink } of channel.parents) outbox.openFor(outboxOf(sink));
  Object.defineProperties(channel, Object.getOwnPropertyDescriptors(viewOf(outbox, outboxOf)));
}

/** The members of a first-release fan-out read the fields; the rest of its code calls the methods. */
function viewOf(outbox: Outbox, outboxOf: OutboxOf): Channel & Record<string, unknown> {
  const { sink, queue, health, work } = outbox;
  return {
    sink,
    queue,
    parents: [],
    lateWork: work.late,
    openWork: { toArray: () => work.list() },
    errorCounts: { get: (code) => health.total(code), set: (code) => health.count(code) },
    get openCount(): number {
      return work.count;
    },
    get active(): Channel['active'] {
      return [...work.active.values()].map((active) => [active.labels, active]);
    },
    get handlers(): Channel['handlers'] {
      return health.handlers();
    },
    get isOpen(): boolean {
      return outbox.isOpen;
    },
    get droppedRecords(): number {
      return health.total();
    },
    set droppedRecords(total) {
      health.countDropped(total - health.total());
    },
    get jobHandler(): Channel['jobHandler'] {
      return health.jobHandler;
    },
    set jobHandler(handler) {
      health.jobHandler = handler;
    },
    get closing(): Channel['closing'] {
      return outbox.closing;
    },
    set closing(closing) {
      outbox.closing = closing;
    },
    get isFanOut(): boolean {
      return outbox.keepsDeadline;
    },
    set isFanOut(isFanOut) {
      outbox.keepsDeadline = isFanOut;
    },
    open: () => outbox.open(),
    drain: () => outbox.drain(),
    vitals: () => outbox.vitals(),
    join: (parent: Channel) => outbox.openFor(outboxOf(parent.sink)),
    enter: (each: Work) => tickets.set(each, work.enter(each)),
    leave: (each: Work) => work.leave(tickets.get(each)),
    activeRequests: (labels: RecordedLabels) => work.activeRequests(labels),
    addHandler: (handler: ErrorHandler) => health.addHandler(handler),
  };
}
