import type { CallTree } from '../../aggregation/profile/call-tree.js';
import { Profile } from '../../aggregation/profile/profile.js';
import { type StoreOptions, storeChecks } from '../../aggregation/store/options.js';
import { Store } from '../../aggregation/store/store.js';
import { failure } from '../../metrics/model/errors.js';
import { withLastSend } from '../../metrics/model/last-send.js';
import { checkOptions } from '../../metrics/model/options.js';
import type { Sink } from '../../metrics/model/sink.js';
import { aDelay, anObjectWith, type Checks } from '../../support/checks.js';
import { wallNow } from '../../support/clock.js';
import { formatDuration } from '../../support/format.js';
import { node } from '../../support/node.js';
import { paced } from '../../support/pace.js';
import { lastPush } from '../support/last-push.js';
import { PushLoop, type PushResult } from '../support/push-loop.js';
import { type TextStream, writeText } from '../support/write-text.js';
import { stylesFor, summaryLines } from './table.js';

/** Options of {@link summary}. The store's options apply to counters, gauges and observations. */
export interface SummaryOptions extends StoreOptions {
  /**
   * The time between tables. The sink prints no table while nothing happens.
   * @defaultValue `10000`
   */
  intervalMs?: number | undefined;
  /**
   * The stream to print to.
   * @defaultValue stdout
   */
  stream?: TextStream | undefined;
}

export const summaryChecks: Checks<SummaryOptions> = {
  intervalMs: aDelay,
  stream: anObjectWith('a writable stream', 'write', 'once'),
  ...storeChecks,
};

/**
 * Makes a sink that prints a table of the totals at each interval, and on `flush` and `close`.
 *
 * @example
 * const sink = summary({ intervalMs: 5000 });
 */
export function summary(options: SummaryOptions = {}): Sink {
  checkOptions('summary', options, summaryChecks);
  const { stream = process.stdout, intervalMs = 10_000 } = options;
  const styles = stylesFor(stream.isTTY === true && node.tty.WriteStream.prototype.hasColors());
  const store = new Store(options).declare();
  const profile = new Profile(store);
  const startedAt = wallNow();
  const fail = (cause: unknown): void =>
    store.report(failure('SINK_FAILED', 'The summary could not be printed', cause));

  const title = (): string =>
    `reqstats: totals since start, ${formatDuration(wallNow() - startedAt)} ago`;

  async function print(taken: () => void): Promise<void> {
    const families = await store.collect();
    taken();
    const trees: CallTree[] = [];
    await paced(profile.routes.values(), ({ root }) => void trees.push(root.toTree()));
    const lines: string[] = [];
    await paced(summaryLines(title(), trees, families, styles), (more) => void lines.push(...more));
    await writeText(stream, `\n${lines.join('\n')}\n`, fail);
  }

  function pushAtExit(): () => undefined {
    const trees = Array.from(profile.routes.values(), ({ root }) => root.toTree());
    const lines = [...summaryLines(title(), trees, store.refresh(), styles)].flat();
    void writeText(stream, `\n${lines.join('\n')}\n`, fail);
    return () => undefined;
  }

  const loop = new PushLoop(
    {
      intervalMs,
      async push(taken): Promise<PushResult> {
        await print(taken).catch(fail);
        return 'sent';
      },
    },
    store,
  );
  const sink: Sink = {
    open(host): void {
      store.host = host;
    },
    write(records): void {
      loop.written(records.length);
      for (const record of records) profile.add(record);
      store.add(records.map((record) => ({ ...record, timers: [] })));
    },
    async flush(): Promise<void> {
      if (store.hasNewLevels) loop.written();
      await loop.flush();
    },
    async close(): Promise<void> {
      loop.stop();
    },
  };
  return withLastSend(sink, lastPush(loop, { pushAtExit }, 'the stream'));
}
