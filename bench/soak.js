// Sends 1,000,000 hostile requests to a server with a 256 MB heap. Fails on a wrong count, or if
// the heap at the end is not within 10% of its size at 100,000.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { printTable, spawnWorker } from './harness.js';
import { sendLoad } from './load.js';

const STEP = 100_000;
const STEPS = 10;
const {
  ask,
  ready: port,
  stop,
} = await spawnWorker('soak-worker.js', {}, ['--max-old-space-size=256', '--expose-gc']);
const random = () => Math.random().toString(36).slice(2);

function next() {
  const draw = Math.random();
  if (draw < 0.02) return { path: `/stream/${random()}`, abort: true };
  return {
    path:
      draw < 0.3 ? `/${random()}/${random()}?${random()}` : `/teams/${random()}/users/${random()}`,
  };
}

async function read(path) {
  const response = await fetch(`http://127.0.0.1:${port}${path}`, {
    headers: { authorization: 'Bearer soak' },
  });
  return response.text();
}

const rows = [];
const heaps = [];
for (let step = 1; step <= STEPS; step++) {
  await sendLoad({ port, count: STEP, connections: 32, next });
  await sleep(500);
  const lines = (await read('/metrics')).split('\n');
  const { routes } = JSON.parse(await read('/_reqstats/data.json'));
  const total = (name, label = '') =>
    lines
      .filter((line) => line.startsWith(name) && line.includes(label))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  const { reached, viewed, streamed, heapBytes } = await ask('state');
  const scraped = total('http_server_request_duration_seconds_count');
  const aborted = total('http_server_request_duration_seconds_count', 'aborted');
  assert.deepEqual(
    [
      reached,
      scraped,
      routes.reduce((sum, { requests }) => sum + requests, 0),
      total('viewed_total'),
      total('db_seconds_count'),
      aborted,
      total('after_abort_total'),
    ],
    [step * STEP, reached, reached, viewed, viewed, streamed, streamed],
  );
  assert.ok(lines.includes('http_server_active_requests 0'));
  heaps.push(heapBytes);
  rows.push([reached, scraped, aborted, (heapBytes / 1e6).toFixed(1)]);
  console.error(`${reached} requests`);
}
stop();
printTable(
  `Soak on Node ${process.versions.node}`,
  ['reached the app', 'scraped', 'aborted', 'heap after GC, MB'],
  rows,
);
const growth = heaps.at(-1) / heaps[0] - 1;
console.log(`The heap changed by ${(growth * 100).toFixed(1)}% from 100,000 requests to the end.`);
assert.ok(Math.abs(growth) <= 0.1);
