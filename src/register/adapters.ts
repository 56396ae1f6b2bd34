import type { Sink } from '../metrics/index.js';
import type { Adapter, Recorder } from './state.js';

const ADAPTERS: Record<Adapter, () => { metrics(sink: Sink, options: object): Recorder }> = {
  express: () => require('../middleware/express/index.js'),
  koa: () => require('../middleware/koa/index.js'),
  fastify: () => require('../middleware/fastify/index.js'),
  http: () => require('../middleware/node/index.js'),
};

/** Returns what gives each adapter's middleware for this sink. An adapter loads when it is first asked for. */
export function recordersOf(sink: Sink, options: object): (adapter: Adapter) => Recorder {
  const made: Partial<Record<Adapter, Recorder>> = {};
  return (adapter) => {
    made[adapter] ??= ADAPTERS[adapter]().metrics(sink, options);
    return made[adapter];
  };
}
