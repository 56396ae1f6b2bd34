import assert from 'node:assert/strict';
import http from 'node:http';
import { describe, test } from 'node:test';
import { freePort, send, sleep, startNode, until } from '../support/common.js';
import { rawRequests } from '../support/endings.js';
import { decodeScrape, PROTOBUF } from '../support/protobuf.js';
import { scrape } from '../support/scrape.js';

async function startCluster(t, env) {
  const app = startNode(t, ['test/fixtures/cluster-app.js'], { env });
  await app.printed(/worker 1 on/);
  const url = `http://127.0.0.1:${(await app.printed(/worker 2 on (\d+)/))[1]}`;
  const hit = async (query = '', options = {}) =>
    JSON.parse((await send(`${url}/hit?${query}`, options)).text);
  /** A kept-alive connection to each worker. */
  async function connect() {
    const workers = new Map();
    let hits = 0;
    for (; workers.size < 2; hits++) {
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      t.after(() => agent.destroy());
      const { id, pid } = await hit('', { agent });
      workers.set(id, { agent, pid });
    }
    return { workers: [...workers.values()], hits };
  }
  return { ...app, url, hit, connect };
}

describe('cluster: true', { concurrency: 3 }, () => {
  test("any worker's page shows one total, which never falls when a worker is killed", async (t) => {
    const app = await startCluster(t);
    const {
      workers: [a, b],
      hits,
    } = await app.connect();
    for (let i = 0; i < 30; i++) await app.hit(`user=a${i}`, a);
    for (let i = 0; i < 15; i++) await app.hit(`user=b${i}&level=7`, b);
    for (const worker of [a, b]) {
      const { total, find } = await scrape(app.url, worker);
      assert.deepEqual(
        [total('hits_total'), total('http_server_request_duration_seconds_count')],
        [hits + 45, hits + 45],
      );
      assert.deepEqual(
        [
          find('hits_total').length,
          total('level'),
          total('pool'),
          total('http_server_active_requests'),
        ],
        [21, 7, 10, 0],
      );
      assert.equal(
        total('reqstats_folded_measurements_total'),
        total('hits_total', { overflow: 'true' }),
      );
      assert.deepEqual(
        find('own').map(({ labels, value }) => [labels.cluster_worker, value]),
        [
          ['1', 1],
          ['2', 2],
        ],
      );
    }
    // These reach the primary with no scrape to fetch them.
    for (let i = 0; i < 5; i++) await app.hit('', a);
    await sleep(1000);
    process.kill(a.pid, 'SIGKILL');
    assert.equal((await scrape(app.url, b)).total('hits_total'), hits + 50);
    await app.printed(/worker 3 on/);
    const again = await app.connect();
    for (const worker of again.workers)
      assert.equal((await scrape(app.url, worker)).total('hits_total'), hits + 50 + again.hits);
  });

  test("any worker's protobuf page has the native histograms of all, counted once", async (t) => {
    const app = await startCluster(t, { NATIVE: '1' });
    const { workers } = await app.connect();
    for (const round of [1, 2]) {
      await app.hit('size=1', workers[0]);
      await app.hit('size=1024', workers[1]);
      for (const { agent } of workers) {
        const series = decodeScrape(
          (await send(`${app.url}/metrics`, { ...PROTOBUF, agent })).bytes,
        );
        const { scale, positive } = series.find(({ name }) => name === 'size');
        assert.deepEqual([scale, ...positive], [3, [-1, round], [79, round]]);
        assert.equal(series.filter(({ name }) => name === 'own').length, 2);
      }
    }
  });

  test('a worker that disconnects loses nothing, and the primary serves the port', async (t) => {
    const port = await freePort();
    const app = await startCluster(t, { METRICS_PORT: port });
    await send(`${app.url}/retire`);
    await app.printed(/worker 3 on/);
    assert.deepEqual(
      [(await scrape(`http://127.0.0.1:${port}`)).total('hits_total'), app.output.stderr],
      [1, ''],
    );
  });

  test('background counts and open streams add up, and a level sums the live workers', async (t) => {
    const app = await startCluster(t);
    const {
      workers: [a, b],
    } = await app.connect();
    for (const worker of [a, a, b]) await send(`${app.url}/work`, worker);
    const stream = rawRequests(app.url, '/stream');
    t.after(() => stream.destroy());
    const read = async () => {
      const { total } = await scrape(app.url, b);
      return ['consumed_total', 'sockets', 'messages_total'].map((name) => total(name));
    };
    await until(async () => (await read())[2]);
    assert.deepEqual(await read(), [3, 3, 1]);
    process.kill(a.pid, 'SIGKILL');
    await app.printed(/worker 3 on/);
    assert.deepEqual(await read(), [3, 1, 1]);
  });

  for (const [how, query, series] of [
    ['disconnects', '', 5000],
    ['calls process.exit()', '&exit=1', 50],
  ]) {
    test(`a worker that ${how} with ${series} changed series loses none`, async (t) => {
      const app = await startCluster(t, { MAX_SERIES: 10_000 });
      for (const worker of (await app.connect()).workers) await scrape(app.url, worker);
      await send(`${app.url}/leave?series=${series}${query}`);
      await app.printed(/worker 3 on/);
      assert.deepEqual(
        [(await scrape(app.url)).total('wide_total'), app.output.stderr],
        [series, ''],
      );
    });
  }

  test('a worker that exits with more than the channel takes at once says so', async (t) => {
    const app = await startCluster(t, { MAX_SERIES: 10_000 });
    const [worker] = (await app.connect()).workers;
    await scrape(app.url, worker);
    // While the primary reads nothing, the channel is sure to fill.
    app.child.kill('SIGSTOP');
    t.after(() => app.child.kill('SIGCONT'));
    await send(`${app.url}/leave?series=5000&exit=1`, worker);
    await app.printed(/did not all reach the cluster primary. Await close/);
  });

  test("whatever the app's own metrics hold, the page is served and the worker lives", async (t) => {
    const app = await startCluster(t);
    const {
      workers: [a, b],
    } = await app.connect();
    await send(`${app.url}/odd`, a);
    assert.equal((await scrape(app.url, b)).total('odd', { id: '7' }), 1);
    assert.equal((await app.hit('', a)).pid, a.pid);
    await app.printed(/CALLBACK_FAILED: The metric "hostile" was left out/);
  });

  test("the total goes on when the primary's sink is closed and made again", async (t) => {
    const app = await startCluster(t);
    const { hits } = await app.connect();
    await scrape(app.url);
    await send(`${app.url}/remake`);
    await app.printed(/remade/);
    await app.hit();
    assert.equal((await scrape(app.url)).total('hits_total'), hits + 1);
  });

  test('in a worker thread it is reported, and the sink serves its own counts', async (t) => {
    const source = `
      const { flush, track } = require('reqstats');
      const sink = require('reqstats/sinks').prometheus({ cluster: true });
      track(sink, 'job', () => {}, { onError: ({ message }) => console.log(message) });
      flush(sink).then(() => sink.registry.metrics()).then(console.log);`;
    const { stdout } = await startNode(t, [
      '-e',
      `new worker_threads.Worker(${JSON.stringify(source)}, { eval: true })`,
    ]).exited;
    assert.match(stdout, /no effect in a worker thread.*^job_duration_seconds_count\S+ 1$/ms);
  });

  test('a stuck worker does not hang the scrape, and counts again when it recovers', async (t) => {
    const app = await startCluster(t);
    const {
      workers: [a, b],
      hits,
    } = await app.connect();
    await scrape(app.url, b);
    process.kill(a.pid, 'SIGSTOP');
    try {
      for (let i = 0; i < 2; i++) {
        const { total } = await scrape(app.url, b);
        assert.deepEqual(
          [
            total('hits_total'),
            total('pool'),
            total('reqstats_errors_total', { code: 'SINK_FAILED' }),
          ],
          [hits, 5, 1],
        );
      }
    } finally {
      process.kill(a.pid, 'SIGCONT');
    }
    await app.hit('', a);
    assert.equal((await scrape(app.url, a)).total('hits_total'), hits + 1);
  });

  test("with no sink in the primary the page fails with the remedy, and shows no one worker's counts", async (t) => {
    const app = await startCluster(t, { NO_PRIMARY_SINK: '1' });
    assert.equal((await send(`${app.url}/metrics`)).status, 500);
    await app.printed(/Make prometheus\(\{ cluster: true \}\) in the primary/);
  });
});
