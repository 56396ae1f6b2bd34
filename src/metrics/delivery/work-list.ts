import { type Linked, LinkedList } from '../../support/linked-list.js';
import { labelsKey } from '../model/labels.js';
import type { RecordedLabels } from '../model/record.js';
import type { RunningRequest } from '../model/sink.js';

const MAX_LISTED = 100_000;
const MAX_LABEL_SETS = 100;

/** A request or job that may still record looks like this to a sink's outbox. */
export interface PendingWork {
  /** Returns `undefined` once the response has ended and only `time()` calls remain. */
  describe(): RunningRequest | undefined;
  /** Delivers what was written so far, as an early or a late record. */
  handOver(): void;
  /** Ends the work as it stands, because the process is ending. */
  cutShort?(): void;
  /** The ticker calls this now and then, once the work has asked for that. It returns whether anything was due. */
  tick?(now: number): boolean;
}

export interface Background extends PendingWork {
  readonly hasSamples: boolean;
  endUnread(): void;
}

export interface Ticket extends Linked<Ticket> {
  readonly work: PendingWork;
}

/** This lists the requests and jobs that one sink still expects records from. */
export class WorkList {
  count = 0;
  /** The background never ends, so it is in no count or list. */
  background: Background | undefined = undefined;
  /** Ended requests with late writes wait here, for at most one turn of the event loop. */
  readonly late = new Set<PendingWork>();
  /** Timed requests are counted here, by the key of their mount's static labels. */
  readonly active = new Map<string, { labels: RecordedLabels; count: number }>();
  private readonly tickets = new LinkedList<Ticket>();

  /** Work beyond the bound is only counted, so that jobs which never end cannot pile up. */
  enter(work: PendingWork): Ticket | undefined {
    if (this.count++ >= MAX_LISTED) return undefined;
    const ticket = { work, previous: undefined, next: undefined };
    this.tickets.add(ticket);
    return ticket;
  }

  leave(ticket: Ticket | undefined): void {
    this.count--;
    if (ticket) this.tickets.remove(ticket);
  }

  /** Returns the oldest work first. */
  list(limit?: number): PendingWork[] {
    return this.tickets.toArray(limit).map(({ work }) => work);
  }

  activeRequests(labels: RecordedLabels, key = labelsKey(labels)): { count: number } {
    const known = this.active.get(key);
    if (known) return known;
    const active = { labels, count: 0 };
    if (this.active.size < MAX_LABEL_SETS) this.active.set(key, active);
    return active;
  }
}
