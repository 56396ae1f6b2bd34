import { keyInVersion } from '../../support/version-state.js';

/**
 * The preload passes a function under this key of `createSink`'s shared options. It hears of the kind of each
 * sink in the config, and returns whether that sink is to be made.
 */
export const WANTS_KIND = keyInVersion('wantsKind');
