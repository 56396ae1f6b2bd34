// Puts the records of one process together to whole requests.

import { isCall } from '../diagnosis/same-call.js';
import { type RequestRecord, routeTitle, type TimerMeasurement } from '../metrics/model/record.js';

/** The label of a request that reached its app without HTTP. It is recorded as a job, whose name is its title. */
export const PAST_HTTP = 'reqstats_past_http';
/** A request that has ended waits for its late calls until this many later ones have, or they hold this many calls. */
const MAX_WAITING = { requests: 200, calls: 100_000 };

export interface WholeRequest {
  title: string;
  isSuccess: boolean;
  isPastHttp: boolean;
  /** Those that had ended by the response. */
  timely: TimerMeasurement[];
  late: TimerMeasurement[];
}

interface Parts {
  timely: TimerMeasurement[];
  late: TimerMeasurement[];
  main?: RequestRecord;
  /** What was written ahead of the answer. It stands in if the process is killed before it has the record. */
  ahead?: RequestRecord;
}

export class Requests {
  /** How far such a request got is a matter of time. */
  cutShort = 0;
  /** Calls that came after their request was judged. */
  tooLate = 0;
  private readonly open = new Map<string, Parts>();
  private readonly waiting = new Map<string, Parts>();
  private waitingCalls = 0;

  constructor(private readonly take: (request: WholeRequest) => void) {}

  begin(id: string): Parts {
    const parts = this.open.get(id) ?? { timely: [], late: [] };
    this.open.set(id, parts);
    return parts;
  }

  add(record: RequestRecord, isAhead = false): void {
    const { id, part } = record;
    const calls = record.timers.filter(isCall);
    if (isAhead) this.begin(id).ahead = record;
    else if (part === 'late') {
      const parts = this.waiting.get(id);
      if (parts) parts.late = parts.late.concat(calls);
      this[parts ? 'waitingCalls' : 'tooLate'] += calls.length;
    } else {
      const parts = this.begin(id);
      parts.timely = parts.timely.concat(calls);
      if (part === 'main') this.wait(id, { timely: parts.timely, late: [], main: record });
    }
  }

  endProcess(): void {
    for (const [id, { ahead }] of this.open) {
      if (ahead) this.wait(id, { timely: ahead.timers.filter(isCall), late: [], main: ahead });
      else this.cutShort++;
    }
    this.open.clear();
    this.endPart();
  }

  endPart(): void {
    for (const id of this.waiting.keys()) this.release(id);
  }

  private wait(id: string, parts: Parts): void {
    this.open.delete(id);
    this.waiting.set(id, parts);
    this.waitingCalls += parts.timely.length;
    for (const oldest of this.waiting.keys()) {
      if (this.waiting.size <= MAX_WAITING.requests && this.waitingCalls <= MAX_WAITING.calls)
        break;
      this.release(oldest);
    }
  }

  private release(id: string): void {
    const { timely, late, main } = this.waiting.get(id) as Required<Parts>;
    this.waiting.delete(id);
    this.waitingCalls -= timely.length + late.length;
    const whole = main.timers.find((timer) => timer.id === 0);
    if (main.aborted || whole?.labels.event_stream || whole?.outcome === 'unfinished')
      return void this.cutShort++;
    const isPastHttp = PAST_HTTP in main.labels;
    const isSuccess = (whole?.outcome ?? 'ok') === 'ok' && (main.status ?? 0) < 400;
    this.take({
      title: isPastHttp ? main.route : routeTitle(main),
      isSuccess,
      isPastHttp,
      timely,
      late,
    });
  }
}
