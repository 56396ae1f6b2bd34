import type { Definition } from '../../aggregation/store/series.js';
import { type Dialect, Store } from '../../aggregation/store/store.js';
import { asSink } from '../../metrics/model/context.js';
import { sendingTo } from '../../metrics/model/destination.js';
import { checkOptions } from '../../metrics/model/options.js';
import type { Sink } from '../../metrics/model/sink.js';
import { quote } from '../../support/text.js';
import type { LastPusher } from '../support/last-push.js';
import type { Pusher } from '../support/push-loop.js';
import { pushingSink } from '../support/pushing-sink.js';
import { describingRuntime } from '../support/runtime/metrics.js';
import { Connection } from './connection.js';
import { type StackdriverOptions, stackdriverChecks } from './options.js';
import { Sender } from './sender.js';
import { metricType } from './time-series.js';

export type { StackdriverOptions };

/** The service allows 30 labels a metric. Six are kept for reqstats' own, and one for the writer. */
const MAX_USER_KEYS = 23;

/**
 * Makes a sink that keeps totals and writes them to Google Cloud Monitoring. It needs the package
 * `@google-cloud/monitoring`. Loading that package blocks for about half a second, so make the
 * sink at start-up.
 *
 * @example
 * const sink = stackdriver({ projectId: 'my-project' });
 */
export function stackdriver(options: StackdriverOptions = {}): Sink {
  checkOptions('stackdriver', options, stackdriverChecks);
  const store: Store = new Store(describingRuntime(options), {
    ...dialect(),
    sentAt: () => sender.sentAt,
  }).declare();
  const connection = new Connection(options);
  const sender: Sender = new Sender(store, connection, options);
  const pusher: Pusher & LastPusher = {
    intervalMs: options.intervalMs ?? 60_000,
    push: (taken, cut) => sender.send(taken, cut),
    restMs: (isInHurry) => sender.restMs(isInHurry),
    pushAtExit: () => sender.pushAtExit(),
  };
  const sink = pushingSink(store, pusher, 'Cloud Monitoring', options);
  return sendingTo('stackdriver', options, {
    ...sink,
    open(host): void {
      sink.open(host);
      // Missing credentials show at start-up, and not a minute later.
      // It waits for the rest of the app's set-up, so that `timeCalls` knows its requests for a sink's.
      queueMicrotask(() => asSink(() => sender.prepare()));
    },
    async close(deadline): Promise<void> {
      await sink.close(deadline);
      await connection.close();
    },
  });
}

function dialect(): Dialect {
  const owners = new Map<string, Definition>();
  return {
    boundGoesUp: true,
    maxUserKeys: MAX_USER_KEYS,
    claim({ definition }): string | undefined {
      const type = metricType(definition);
      const owner = owners.get(type);
      if (owner) return `${type} belongs to the ${owner.type} ${quote(owner.name)}`;
      owners.set(type, definition);
      return undefined;
    },
  };
}
