// The longest pause of the event loop during a large scrape, and the heap that a series takes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { performance } from 'node:perf_hooks';
import { interleave, printTable, spawnWorker, spread } from './harness.js';

const NAMES = ['reqstats', 'prom-client', '@platformatic/prom-client'];
const ROUNDS = 9;

async function scrapeOnce({ ask, ready: port }) {
  await ask('watch');
  const start = performance.now();
  const [response] = await once(
    get({ host: '127.0.0.1', port, path: '/metrics', agent: false }),
    'response',
  );
  const chunks = await response.toArray();
  const result = { totalMs: performance.now() - start, pauseMs: await ask('longestPause') };
  assert.equal(
    Buffer.concat(chunks)
      .toString()
      .match(/^timer\d_seconds_count\{.*\} 1$/gm).length,
    10_000,
  );
  return result;
}

export async function scrape() {
  const workers = await Promise.all(
    NAMES.map((name) => spawnWorker('scrape-worker.js', { name }, ['--expose-gc'])),
  );
  const results = await interleave(workers, ROUNDS, scrapeOnce);
  const [pauses, totals] = ['pauseMs', 'totalMs'].map((key) =>
    results.map((rounds) => rounds.map((round) => round[key])),
  );
  const bytes = await Promise.all(workers.map(({ ask }) => ask('bytesOfSeries')));
  for (const worker of workers) worker.stop();
  printTable(
    'A scrape of 10,000 timer series',
    ['contender', 'longest pause, ms', 'whole scrape, ms', 'heap of a series, bytes'],
    NAMES.map((name, i) => [name, spread(pauses[i], 1), spread(totals[i], 0), bytes[i].toFixed(0)]),
  );
}
