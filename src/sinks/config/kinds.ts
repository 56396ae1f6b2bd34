import type { Sink } from '../../metrics/model/sink.js';
import { keyInVersion } from '../../support/version-state.js';

/** The preload passes a `MakeSink` under this key of `createSink`'s shared options. */
export const MAKE_SINK = keyInVersion('makeSink');

/** This is called for each sink of a config, and `usual` makes that sink as `createSink` would. */
export type MakeSink = (kind: string, options: object, usual: (options: object) => Sink) => Sink;
