// An entry point that is not public. `reqstats/sinks` loads it when an app makes an inspector.

import type { Sink } from '../metrics/model/sink.js';
import { node } from '../support/node.js';
import { oneInVersion } from '../support/version-state.js';
import { addressOf } from './channel/address.js';
import { collectingSink } from './collecting-sink.js';
import { feedingSink } from './feeding-sink.js';
import { checkInspector, type InspectorOptions } from './options.js';

const NO_PRIMARY = 'Make inspector({ cluster: true }) in the primary too, as the same user.';

const clusterSink = oneInVersion('clusterInspector', () => ({ isOpen: false }));

export function inspector(options: InspectorOptions = {}): Sink {
  checkInspector(options);
  if (!options.cluster) return collectingSink(options);
  let sink: Sink;
  try {
    const address = clusterAddress();
    sink = node.cluster.isWorker
      ? feedingSink(address, options, NO_PRIMARY).sink
      : collectingSink(options, { address });
  } catch (cause) {
    // `createSink` may share the option with Prometheus, so it must not stop the app.
    const mistake = `inspector: cluster has no effect, because ${(cause as Error).message}.`;
    return collectingSink(options, { mistake });
  }
  clusterSink.isOpen = true;
  const { close } = sink;
  sink.close = async (): Promise<void> => {
    clusterSink.isOpen = false;
    await close?.();
  };
  return sink;
}

/** Returns the address at which the primary collects, or throws the reason why it cannot. */
function clusterAddress(): string {
  if (clusterSink.isOpen) throw new Error('another inspector of this process has it');
  if (!node.threads.isMainThread) throw new Error('this is a worker thread');
  if (node.cluster.isWorker && process.env.pm_id) throw new Error('PM2 owns the primary');
  return addressOf(node.cluster.isWorker ? process.ppid : process.pid, 'cluster');
}
