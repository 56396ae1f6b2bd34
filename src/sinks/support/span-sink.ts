import { metricsError } from '../../metrics/model/errors.js';
import { type LastSend, withLastSend } from '../../metrics/model/last-send.js';
import type { RequestRecord } from '../../metrics/model/record.js';
import { detachedHost, type Sink } from '../../metrics/model/sink.js';
import { monotonicNow } from '../../support/clock.js';
import { pacedOnceWaiting } from '../../support/pace.js';
import type { Target } from './connection.js';
import { PushLoop, type PushResult } from './push-loop.js';
import { type Post, Sender } from './sender.js';

/** How one back end takes spans. */
export interface SpanFormat {
  /** The subject of a sentence. */
  readonly backEnd: string;
  /** Encodes each span of a record, and gives none for one that is not to be sent. */
  spansOf(record: RequestRecord): Uint8Array[];
  bodyOf(spans: readonly Uint8Array[]): Uint8Array;
}

/** A record's spans may go in several posts, and its loss counts once. */
type Fate = { isLost: boolean };

interface Batch {
  readonly spans: Uint8Array[];
  readonly fates: Set<Fate>;
  readonly since: number;
  bytes: number;
  /** Only a batch that has never been posted takes further spans. */
  isSealed: boolean;
}

const LINGER_MS = 1000;
const POST_BYTES = 500_000;
/** In an outage, spans wait for this long, and up to this size. */
const KEEP = { ms: 30_000, bytes: 4_000_000 };

/** Makes a sink that posts spans in batches, and tries again while the back end says "not now". */
export function spanSink(target: Target, format: SpanFormat): Sink {
  const sender = new Sender(target);
  let host = detachedHost;
  /** The oldest comes first. */
  const waiting: Batch[] = [];
  let inFlight: Batch | undefined;
  /** What went wrong with the latest post. */
  let problem: string | undefined;
  const loop = new PushLoop(
    { intervalMs: LINGER_MS, push, restMs: () => sender.restMs },
    { report: (error) => host.report(error) },
  );

  async function push(taken: () => void, cut: AbortSignal): Promise<PushResult> {
    taken();
    const due = [...waiting];
    const isDone =
      due.length === 0 ||
      (sender.restMs <= 1 &&
        (await sender.connect({}, cut, async (post) => {
          for (const batch of due)
            if (batch === waiting[0] && !(await send(post, batch))) return false;
          return true;
        })));
    if (!isDone) lose(waiting.filter(({ since }) => monotonicNow() - since > KEEP.ms));
    return isDone ? 'sent' : 'retry';
  }

  /** Says whether the batch is done with. One that may have arrived is not posted twice. */
  async function send(post: Post, batch: Batch): Promise<boolean> {
    batch.isSealed = true;
    inFlight = batch;
    const posted = await post(format.bodyOf(batch.spans));
    inFlight = undefined;
    problem = posted.problem;
    if (posted.result === 'retry' && (posted.answer || !posted.wasSent)) return false;
    if (problem) lose([batch]);
    else take([batch]);
    return true;
  }

  function take(batches: readonly Batch[]): Batch[] {
    return batches
      .filter((batch) => waiting.includes(batch))
      .flatMap((batch) => waiting.splice(waiting.indexOf(batch), 1));
  }

  function lose(batches: readonly Batch[]): void {
    const lost = take(batches);
    if (lost.length === 0) return;
    const message = `Spans for ${format.backEnd} at ${target.url.origin} are lost, since it ${problem ?? 'gave no answer in time'}. Check the URL, and that it runs.`;
    host.report(metricsError('SINK_FAILED', message), countLost(lost));
  }

  function add([span, fate]: [Uint8Array, Fate]): Promise<void> | undefined {
    let batch = waiting.at(-1);
    if (!batch || batch.isSealed) {
      batch = { spans: [], fates: new Set(), since: monotonicNow(), bytes: 0, isSealed: false };
      waiting.push(batch);
    }
    batch.spans.push(span);
    batch.fates.add(fate);
    batch.bytes += span.length;
    loop.written();
    if (batch.bytes < POST_BYTES) return undefined;
    batch.isSealed = true;
    if (waiting.reduce((sum, { bytes }) => sum + bytes, 0) > KEEP.bytes) lose(waiting.slice(0, 1));
    // A back end that works sets the pace, and one that fails must not hold up the sink's queue.
    return problem ? undefined : loop.pushNow().then(() => {});
  }

  function* spansOf(records: readonly RequestRecord[]): Generator<[Uint8Array, Fate]> {
    for (const record of records) {
      const fate = { isLost: false };
      for (const span of format.spansOf(record)) yield [span, fate];
    }
  }

  const sendLast: LastSend = () => {
    const cut = take(inFlight ? [inFlight] : []);
    const rest = take(waiting);
    const finish =
      rest.length === 0
        ? undefined
        : sender.postAtExit(
            {},
            rest.map(({ spans }) => format.bodyOf(spans)),
          );
    return (until) => {
      const failed = finish?.(until);
      const records = countLost(failed ? [...cut, ...rest] : cut);
      const reason = `${format.backEnd} ${failed || 'had not answered for them yet'}.`;
      return records > 0 ? { records, reason } : undefined;
    };
  };

  const sink: Sink = {
    open(given): void {
      host = given;
    },
    write: (records) => pacedOnceWaiting(spansOf(records), add),
    async flush(deadline): Promise<void> {
      const due = [...waiting];
      if (!(await loop.flush(deadline))) lose(due);
    },
    async close(deadline): Promise<void> {
      await loop.flush(deadline);
      loop.stop();
      lose(waiting);
    },
  };
  return withLastSend(sink, sendLast);
}

/** Marks the records of these batches as lost, and counts those that were not yet. */
function countLost(batches: readonly Batch[]): number {
  const fates = new Set(batches.flatMap(({ fates }) => [...fates]).filter(({ isLost }) => !isLost));
  for (const fate of fates) fate.isLost = true;
  return fates.size;
}
