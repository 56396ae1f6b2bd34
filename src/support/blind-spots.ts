import { oneInVersion } from './version-state.js';

/** The preload's sentence about each package or client that it cannot record. The inspector shows them. */
export const blindSpots = oneInVersion('blindSpots', () => new Set<string>());
