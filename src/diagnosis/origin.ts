// What an observer noted of a timer. It may be a copy, from another build or process.

import { observation } from '../metrics/model/observer.js';
import type { Place } from './place.js';

/** Says whether an observer looked for the line of this call. */
export function wasFollowed(timer: object): boolean {
  return observation.origins.has(timer) && !isByHand(timer);
}

/** Returns the line that made a call, if its request was followed and the line was found. */
export function placeOfTimer(timer: object): Place | undefined {
  const origin = observation.origins.get(timer);
  return origin && 'file' in origin ? (origin as Place) : undefined;
}

export function isByHand(timer: object): boolean {
  return 'isByHand' in (observation.origins.get(timer) ?? {});
}
