// A cluster's only worker is replaced 1,000 times, and each time has other routes, errors and N+1s.
// This fails if the heap of the primary, which holds the inspector, still grows in the second half.
import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { track } from 'reqstats';
import { inspector } from 'reqstats/sinks';
import { freePort, send } from '../test/support/common.js';

const RESTARTS = 1000;
const JOBS = 20;
const MAX_GROWTH_MB = 1;

process.env.PAGE_PORT ??= await freePort();
const port = Number(process.env.PAGE_PORT);
const sink = inspector({ cluster: true, port, token: 't' });

if (cluster.isWorker) {
  for (let i = 0; i < JOBS; i++) {
    const job = async (bag) => {
      for (let call = 0; call < 12; call++) bag.time(`step${cluster.worker.id}`, () => {});
      throw new Error(`${'x'.repeat(1000)} ${i}`);
    };
    await track(sink, `job-${cluster.worker.id}-${i}`, job).catch(() => {});
  }
  process.send('done');
} else {
  const heaps = [];
  for (let restart = 1; restart <= RESTARTS; restart++) {
    const worker = cluster.fork();
    await once(worker, 'message');
    const headers = { authorization: 'Bearer t' };
    const read = async () =>
      JSON.parse((await send(`http://127.0.0.1:${port}/_reqstats/data.json`, { headers })).text);
    let data;
    do data = await read();
    while (!data.routes[0]?.title.startsWith(`job job-${restart}-`));
    assert.equal(data.routes.length, JOBS);
    if (restart % 2) worker.disconnect();
    else worker.process.kill('SIGKILL');
    await once(worker, 'exit');
    if (restart % (RESTARTS / 4) > 0) continue;
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    heaps.push((heapUsed + external) / 1e6);
  }
  console.log(
    `${RESTARTS} restarts: ${heaps.map((mb) => mb.toFixed(1)).join(', ')} MB after each quarter.`,
  );
  assert.ok(heaps[3] - heaps[1] < MAX_GROWTH_MB);
  process.exit();
}
