import { node } from '../../support/node.js';
import { shared } from '../../support/shared.js';
import type { Sink } from './sink.js';

const destinations = shared('destinations', () => new WeakMap<Sink, unknown>());

/** Marks a sink whose numbers add up in a back end with those of any sink of the same kind and options. */
export function sendingTo<S extends Sink>(kind: string, options: object, sink: S): S {
  destinations.set(sink, [kind, comparable(options)]);
  return sink;
}

/** As when a dev server has run the app's module again. */
export function areTwins(a: Sink, b: Sink): boolean {
  return (
    a !== b &&
    destinations.has(a) &&
    node.util.isDeepStrictEqual(destinations.get(a), destinations.get(b))
  );
}

const ids = shared('destinationIds', () => new WeakMap<object, symbol>());

/** Each run of a module makes its functions anew, while a registry or a meter is the same object or another. */
function comparable(value: unknown): unknown {
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype)
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, comparable(each)]));
  if (!ids.has(value)) ids.set(value, Symbol());
  return ids.get(value);
}
