// Holds 300 event streams open, each of which has made 2,000 calls, on a server with default options and a
// 96 MB heap. Fails above 40 MB, or on a wrong count.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { answers, spawnWorker } from './harness.js';

const STREAMS = 300;
const CALLS = 2000;

if (process.send) await serve();
else await measure();

async function serve() {
  const [{ default: express }, { startCall }, { metrics }, { prometheus }] = await Promise.all(
    ['express', 'reqstats/clients', 'reqstats/express', 'reqstats/sinks'].map(
      (name) => import(name),
    ),
  );
  const sink = prometheus();
  let calls = 0;
  const server = express()
    .use(metrics(sink))
    .get('/events', async (_req, res) => {
      res.writeHead(200, { 'content-type': 'text/event-stream' });
      for (let i = 0; i < CALLS; i++, calls++) {
        startCall({
          system: 'postgresql',
          statement: 'SELECT * FROM events WHERE id > $1',
        }).finish();
        if (i % 50 === 0) await new Promise((sent) => res.write('data: 1\n\n', sent));
      }
    })
    .listen({ port: 0, host: '127.0.0.1', backlog: STREAMS });
  await once(server, 'listening');
  const state = async () => {
    const [scraped] = /(?<=_count\S* )\d+/.exec(await sink.registry.metrics()) ?? [];
    globalThis.gc();
    return { calls, scraped: Number(scraped), megabytes: process.memoryUsage().heapUsed / 1e6 };
  };
  answers({ state }, server.address().port);
}

async function measure() {
  const flags = ['--max-old-space-size=96', '--expose-gc'];
  const { ask, ready: port, stop } = await spawnWorker('soak-streams.js', {}, flags);
  const before = await ask('state');
  const streams = Array.from({ length: STREAMS }, () => connect(port, '127.0.0.1').resume());
  for (const stream of streams) stream.write('GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n');
  let [most, calls] = [0, 0];
  for (let i = 0; calls < STREAMS * CALLS; i++) {
    assert.ok(i < 600, 'the streams did not finish their calls');
    await sleep(100);
    const now = await ask('state');
    [most, calls] = [Math.max(most, now.megabytes - before.megabytes), now.calls];
  }
  for (const stream of streams) stream.destroy();
  await sleep(2000);
  const { scraped } = await ask('state');
  stop();
  console.log(
    `${STREAMS} streams took at most ${most.toFixed(1)} MB. ${scraped} of ${calls} calls were scraped.`,
  );
  assert.deepEqual([most < 40, scraped], [true, calls]);
}
