// A cluster of three under load, whose workers are replaced one after another. Fails if a scrape
// ever shows less than the one before, or if the last differs from the client's own count.
import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import express from 'express';
import { increment } from 'reqstats';
import { endpoints, metrics } from 'reqstats/express';
import { prometheus } from 'reqstats/sinks';

const WORKERS = 3;
const RESTARTS = 30;
const REQUESTS_BETWEEN = 3000;
const sink = prometheus({ cluster: true, maxSeries: 5000 });

if (cluster.isWorker) {
  express()
    .use(endpoints(sink), metrics(sink, { timeRequests: true }))
    .get('/:user', (req, res) => {
      for (let i = 0; i < 3; i++) increment(`hits${i}`, { user: req.params.user });
      res.send('ok');
    })
    .listen(0, '127.0.0.1');
} else {
  const start = async () => (await once(cluster.fork(), 'listening'))[0].port;
  const [port] = await Promise.all(Array.from({ length: WORKERS }, start));
  const agent = new Agent({ keepAlive: true });
  /** `undefined` where a stopping worker closed an idle connection, and so never saw the request. */
  const read = (path) =>
    new Promise((resolve, reject) => {
      const req = get({ host: '127.0.0.1', port, path, agent }, (res) =>
        res.toArray().then((chunks) => resolve(chunks.join('')), reject),
      );
      req.on('error', (error) => (req.reusedSocket ? resolve(undefined) : reject(error)));
    });
  async function scrape() {
    const lines = ((await read('/metrics')) ?? (await read('/metrics'))).split('\n');
    const total = (name) =>
      lines.reduce(
        (sum, line) => sum + (line.startsWith(name) ? Number(line.split(' ').at(-1)) : 0),
        0,
      );
    return {
      requests: total('http_server_request_duration_seconds_count'),
      hits: total('hits'),
      errors: total('reqstats_errors_total'),
    };
  }

  let answered = 0;
  let last = 0;
  for (let restart = 1; restart <= RESTARTS; restart++) {
    const goal = restart * REQUESTS_BETWEEN;
    let leaving;
    const client = async () => {
      while (answered < goal) {
        if (await read(`/${Math.floor(Math.random() * 4000)}`)) answered++;
        if (answered >= goal - REQUESTS_BETWEEN / 2)
          leaving ??= once(Object.values(cluster.workers)[0].disconnect(), 'exit');
      }
    };
    await Promise.all(Array.from({ length: 16 }, client));
    await Promise.all([leaving, start()]);
    const { requests } = await scrape();
    assert.ok(requests >= last, `the total fell from ${last} to ${requests}`);
    last = requests;
  }
  const totals = await scrape();
  console.log(
    `${RESTARTS} restarts: ${answered} requests answered, and ${totals.requests} counted.`,
  );
  agent.destroy();
  cluster.disconnect();
  assert.deepEqual(totals, { requests: answered, hits: 3 * answered, errors: 0 });
}
