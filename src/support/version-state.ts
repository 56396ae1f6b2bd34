// An app may load both the ESM and the CommonJS build. They share this state, and no other release does,
// so it may change freely from one version to the next.

import { oneUnder } from './shared.js';

/** The build fills this in. */
declare const VERSION: string;

export const RELEASE = VERSION;

export function keyInVersion(name: string): symbol {
  return Symbol.for(`reqstats@${VERSION}.${name}`);
}

/** Returns the one value of this name for all builds of this version in the thread. */
export function oneInVersion<T>(name: string, create: () => T): T {
  return oneUnder(keyInVersion(name), create);
}
