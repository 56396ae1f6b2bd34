// What one item costs as an input grows tenfold. Fails if that is more than three times as much.
import assert from 'node:assert/strict';
import { performance } from 'node:perf_hooks';
import { track } from 'reqstats';
import { startCall } from 'reqstats/clients';
import { createSink, prometheus } from 'reqstats/sinks';
import { median, printTable } from './harness.js';

const sink = prometheus();
let runs = 0;
const inJob = (work) => track(sink, 'job', work);

/** By input: its usual size, and the work for a size. */
const INPUTS = {
  'calls open at once': [
    10_000,
    (size) =>
      inJob(() => {
        for (const call of Array.from({ length: size }, () => startCall({ system: 'a' })))
          call.finish();
      }),
  ],
  'letters of a config': [5000, (size) => assert.throws(() => createSink('a'.repeat(size)))],
  'open brackets of a statement': [
    1600,
    (size) =>
      inJob(() =>
        startCall({ system: 'sqlite', statement: `'${runs++}'${'['.repeat(size)}` }).finish(),
      ),
  ],
};

export function largeInput() {
  const rows = Object.entries(INPUTS).map(([name, [usual, work]]) => {
    const [small, large] = [usual, 10 * usual].map((size) =>
      median(
        Array.from({ length: 9 }, () => {
          const start = performance.now();
          work(size);
          return ((performance.now() - start) * 1000) / size;
        }),
      ),
    );
    return [name, usual, small.toFixed(3), large.toFixed(3), (large / small).toFixed(1)];
  });
  printTable('Cost of an item', ['input', 'size', 'µs', 'µs at ten times the size', 'ratio'], rows);
  assert.ok(rows.every((row) => row.at(-1) <= 3));
}
