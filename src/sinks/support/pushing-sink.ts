import type { Store } from '../../aggregation/store/store.js';
import { metricsError } from '../../metrics/model/errors.js';
import { isLast, withLastSend } from '../../metrics/model/last-send.js';
import type { Sink } from '../../metrics/model/sink.js';
import { type LastPusher, lastPush } from './last-push.js';
import { type Pusher, PushLoop } from './push-loop.js';
import { RuntimeMetrics, type RuntimeOptions } from './runtime/metrics.js';

/** A sink that keeps totals in `store`, which `pusher` sends to `backEnd` at each interval. */
export function pushingSink(
  store: Store,
  pusher: Pusher & LastPusher,
  backEnd: string,
  { processMetrics }: RuntimeOptions,
): Required<Pick<Sink, 'open' | 'write' | 'flush' | 'close'>> {
  const runtime = processMetrics
    ? new RuntimeMetrics(pusher.intervalMs, (pauses) => store.add([pauses]))
    : undefined;
  const push: Pusher['push'] = (taken, cut) => {
    if (runtime) store.add([runtime.read()]);
    return pusher.push(taken, cut);
  };
  const loop = new PushLoop({ ...pusher, repeats: true, push }, store);
  const report = (message: string): void => store.report(metricsError('SINK_FAILED', message));
  const sink: ReturnType<typeof pushingSink> = {
    open(host): void {
      store.host = host;
    },
    write: store.writer((records) => loop.written(records)),
    async flush(deadline): Promise<void> {
      if (store.hasNewLevels) loop.written();
      if ((await loop.flush(deadline)) || !deadline?.aborted) return;
      // The end of the process is not put off a second time for the same records.
      const lost = isLast(deadline) ? `, so ${loop.takeUnsent().records} records may be lost` : '';
      report(
        `Time ran out before ${backEnd} had the latest totals${lost}. Call close(sink) on shutdown, with 8 s to spare.`,
      );
    },
    async close(deadline): Promise<void> {
      loop.stop();
      runtime?.stop();
      if (loop.hasUnsent && !deadline?.aborted)
        report(`The sink closed with totals that ${backEnd} never took.`);
    },
  };
  return withLastSend(sink, lastPush(loop, pusher, backEnd));
}
