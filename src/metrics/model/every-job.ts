import { oneInVersion } from '../../support/version-state.js';
import type { Sink } from './sink.js';

/** Under `reqstats check`, `mount` gives a further sink and its options for each job that the app tracks. */
export const everyJob = oneInVersion('everyJob', () => ({
  mount: undefined as (() => [sink: Sink, options: object]) | undefined,
}));
