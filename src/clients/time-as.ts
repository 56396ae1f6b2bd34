import { isObserving } from '../metrics/model/observer.js';
import { patch } from '../support/patch.js';
import { shared } from '../support/shared.js';
import type { Setup, Timing } from './database.js';

const setups = shared('clientSetups', () => new WeakMap<object, Setup>());

/** Returns what the first of `timings` that knows the client gives. */
export function timeAs(
  timings: readonly Timing[],
  client: unknown,
  setup: Setup,
): ReturnType<Timing> {
  if (Object(client) !== client) return false;
  for (const timing of timings) {
    const timed = timing(client as object, setup);
    if (!timed) continue;
    const first = setups.get(client as object);
    // The preload meets a client before the app does, and knows no labels.
    if (!first) setups.set(client as object, setup);
    else if (replaces(setup, first))
      Object.assign(first, { labels: setup.labels, isInherited: setup.isInherited });
    return timed;
  }
  return false;
}

/** Times each client that one of these methods makes, such as a duplicate, with its maker's labels. */
export function timeMade(client: object, methods: string[], timing: Timing, setup: Setup): void {
  for (const name of methods.filter((each) => each in client)) {
    patch(client, name, (make, self, args) => {
      const made = make.apply(self, args);
      timeAs([timing], made, { labels: setup.labels, isInherited: true });
      return made;
    });
  }
}

function replaces(later: Setup, first: Setup): boolean {
  if (isObserving(later.labels)) return false;
  return (
    isObserving(first.labels) || (hasLabels(later) && (first.isInherited || !hasLabels(first)))
  );
}

function hasLabels({ labels }: Setup): boolean {
  return Object.keys(labels).length > 0;
}
