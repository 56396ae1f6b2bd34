import type { InspectorOptions } from '../inspector/options.js';
import type { Sink } from '../metrics/model/sink.js';
import { loadPeer } from './support/load-peer.js';

/**
 * Makes a sink with a live page that says what is wrong with your app. The page opens only with
 * its token.
 *
 * @example
 * const sink = inspector({ port: 9000 });
 */
export function inspector(options: InspectorOptions = {}): Sink {
  return loadPeer<{ inspector: typeof inspector }>(
    'inspector',
    'reqstats/sinks',
    'reqstats',
  ).inspector(options);
}
