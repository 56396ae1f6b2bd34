// Sends 1,000,000 hostile requests to a server with a 256 MB heap, beside 1,000 open streams. Fails
// on a wrong count, or if the heap at the end is not within 10% of its size at 200,000.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { printTable, spawnWorker } from './harness.js';
import { sendLoad } from './load.js';

const STEP = 100_000;
const STEPS = 10;
const STREAMS = 1000;
const {
  ask,
  ready: port,
  stop,
} = await spawnWorker('soak-worker.js', {}, ['--max-old-space-size=256', '--expose-gc']);
const random = () => Math.random().toString(36).slice(2);

function next() {
  const draw = Math.random();
  if (draw < 0.02) return { path: `/stream/${random()}`, abort: true };
  if (draw < 0.025) return { path: `/heavy/${random()}` };
  if (draw < 0.03) return { path: '/stuck' };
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

async function totalsOf(path) {
  const lines = (await read(path)).split('\n');
  return (name, label = '') =>
    lines
      .filter((line) => line.startsWith(name) && line.includes(label))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

const streams = Array.from({ length: STREAMS }, () => connect(port, '127.0.0.1').resume());
for (const stream of streams) stream.write('GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n');

const rows = [];
const heaps = [];
let viewedBefore = 0;
for (let step = 1; step <= STEPS; step++) {
  await sendLoad({ port, count: STEP, connections: 32, next });
  await ask('pause', true);
  // Yesterday's tenants have made room for today's, so none of them is folded.
  const today = await totalsOf('/churn');
  await ask('nextDay');
  await sleep(2500);
  const total = await totalsOf('/metrics');
  const { routes } = JSON.parse(await read('/_reqstats/data.json'));
  const { heapBytes, ...app } = await ask('state');
  const reached = app.reached - STREAMS;
  const scraped = total('http_server_request_duration_seconds_count');
  const aborted = total('http_server_request_duration_seconds_count', 'aborted');
  const pairs = {
    reached: [reached, step * STEP],
    scraped: [scraped, reached],
    inspected: [routes.reduce((sum, { requests }) => sum + requests, 0), reached],
    viewed: [total('viewed_total'), app.viewed],
    queries: [total('db_seconds_count'), app.viewed],
    aborted: [aborted, app.streamed],
    late: [total('after_abort_total'), app.streamed],
    heavy: [total('heavy_total'), app.heavy],
    stuck: [total('stuck_seconds_count', 'unfinished'), app.stuck],
    polled: [total('polled_total', '(background)'), app.polled],
    messages: [total('messages_total', '/events'), app.messages],
    active: [total('http_server_active_requests'), STREAMS],
    listeners: [total('listeners'), STREAMS],
    tenants: [today('daily_total', `tenant="${step - 1}-`), app.viewed - viewedBefore],
  };
  for (const [what, [actual, expected]] of Object.entries(pairs))
    assert.equal(actual, expected, what);
  viewedBefore = app.viewed;
  await ask('pause', false);
  heaps.push(heapBytes);
  rows.push([reached, scraped, aborted, app.messages, app.polled, (heapBytes / 1e6).toFixed(1)]);
  console.error(`${reached} requests, ${(heapBytes / 1e6).toFixed(1)} MB`);
}
for (const stream of streams) stream.destroy();
stop();
printTable(
  `Soak on Node ${process.versions.node}`,
  ['reached the app', 'scraped', 'aborted', 'stream messages', 'background', 'heap after GC, MB'],
  rows,
);
const growth = heaps.at(-1) / heaps[1] - 1;
console.log(`The heap changed by ${(growth * 100).toFixed(1)}% from 200,000 requests to the end.`);
assert.ok(Math.abs(growth) <= 0.1);
