import { performance } from 'node:perf_hooks';
import { onNextTurn } from './clock.js';

const SLICE_MS = 4;

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => void onNextTurn(resolve));
}

/** Calls `step` for each item, and gives the event loop a turn whenever that has taken a few ms. */
export async function paced<T>(
  items: Iterable<T>,
  step: (item: T) => void | Promise<void>,
): Promise<void> {
  let since = performance.now();
  for (const item of items) {
    const waiting = step(item);
    if (waiting) await waiting;
    if (performance.now() - since < SLICE_MS) continue;
    await nextTurn();
    since = performance.now();
  }
}

/** Like `paced`, but only from the first step that has to wait. Before that, it returns no promise. */
export function pacedOnceWaiting<T>(
  items: IterableIterator<T>,
  step: (item: T) => Promise<void> | undefined,
): Promise<void> | undefined {
  for (let item = items.next(); !item.done; item = items.next()) {
    const waiting = step(item.value);
    if (waiting) return waiting.then(() => paced(items, step));
  }
  return undefined;
}
