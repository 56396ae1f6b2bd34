// Whichever copy of the package meets a sink first makes its outbox, and all others use that one.

import { Outbox } from '../metrics/delivery/outbox.js';
import type { PendingWork } from '../metrics/delivery/work-list.js';
import { ACTIVE_REQUESTS } from '../metrics/model/names.js';
import type { RecordedLabels } from '../metrics/model/record.js';
import type { Sink, Vitals } from '../metrics/model/sink.js';
import { shared } from '../support/shared.js';
import { adoptChannel, onChannelMade } from './channels.js';
import type { FrozenOutbox } from './frozen.js';
import { withholdsLevels } from './sinks.js';

/**
 * An earlier release delivers to a fanout's own outbox and not to its sinks, and so does today's if the app
 * has replaced the fanout's `write`. A sink in such a fanout must look there too.
 */
export class SharedOutbox extends Outbox {
  declare protected readonly fanouts: SharedOutbox[];

  override drain(): void {
    for (const fanout of this.fanouts) fanout.drain();
    super.drain();
  }

  override openWork(): PendingWork[] {
    return [...super.openWork(), ...this.fanouts.flatMap((fanout) => fanout.openWork())];
  }

  override activeRequests(): [string, { labels: RecordedLabels; count: number }][] {
    return [...super.activeRequests(), ...this.fanouts.flatMap((each) => each.activeRequests())];
  }

  override vitals(takesLevels = false): Vitals {
    const { shares, ...vitals } = super.vitals();
    if (takesLevels) return { ...vitals, ...(shares && { shares }) };
    const isActive = ({ name }: { name: string }): boolean => name === ACTIVE_REQUESTS;
    return withholdsLevels(this) ? { ...vitals, gauges: vitals.gauges.filter(isActive) } : vitals;
  }
}

const outboxes = shared('outboxes', () => {
  const all = new WeakMap<Sink, FrozenOutbox>();
  onChannelMade((sink) => all.has(sink) && adoptChannel(frozenOutboxOf(sink), frozenOutboxOf));
  return all;
});

function frozenOutboxOf(sink: Sink): FrozenOutbox {
  const known = outboxes.get(sink);
  if (known) return known;
  const outbox = new SharedOutbox(sink) as unknown as FrozenOutbox;
  outboxes.set(sink, outbox);
  adoptChannel(outbox, frozenOutboxOf);
  return outbox;
}

/** Returns the sink's one outbox. `check.ts` makes sure that another copy's has all that the core uses. */
export function sharedOutboxOf(sink: Sink): Outbox {
  return frozenOutboxOf(sink) as unknown as Outbox;
}
