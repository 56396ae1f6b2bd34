import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import pg from 'pg';
import { track } from 'reqstats';
import { timeClient } from 'reqstats/clients';
import { prometheus } from 'reqstats/sinks';
import WebSocket, { WebSocketServer } from 'ws';
import { listen, ROOT, send, sleep, start, sum, until } from '../support/common.js';
import { EXAMPLES, sendTraffic, startExample, TOTALS, TRAFFIC } from '../support/examples.js';
import { onExpress, RAW, serve } from '../support/frameworks.js';
import { program, startPrometheus } from '../support/programs.js';
import { servePages } from '../support/scrape.js';
import { startPostgres } from '../support/servers.js';

async function promtool(t, args, input) {
  const { code, stdout, stderr } = await start(t, program('promtool', 'prometheus'), args, {
    input,
  }).exited;
  assert.equal(code, 0, stdout + stderr);
}

test('PromQL gives the exact traffic of both examples, and sums two instances', async (t) => {
  const apps = await Promise.all([
    startExample(t, 'express'),
    startExample(t, 'koa'),
    startExample(t, 'koa', 'prometheus:?processMetrics=true'),
  ]);
  const urls = apps.map(({ url }) => url);
  const { query, scraped } = await startPrometheus(t, {
    express: urls.slice(0, 1),
    koa: urls.slice(1),
  });
  await Promise.all(urls.map(sendTraffic));
  await scraped();
  for (const [job, instances] of [
    ['express', 1],
    ['koa', 2],
  ]) {
    const counts = await query(
      `sum by (http_route, http_response_status_code) (http_server_request_duration_seconds_count{job="${job}"})`,
    );
    assert.deepEqual(
      counts
        .map(({ labels, value }) => [
          labels.http_route,
          Number(labels.http_response_status_code),
          value,
        ])
        .sort(),
      TRAFFIC.map(({ route, status, times }) => [route, status, times * instances]).sort(),
    );
    assert.equal(
      sum(await query(`db_query_seconds_count{job="${job}"}`)),
      TOTALS.queries * instances,
    );
  }
  // Grafana's dashboard for Node needs prom-client's three gauges that are named like counters.
  for (const url of urls)
    await promtool(
      t,
      ['check', 'metrics'],
      (await send(`${url}/metrics`)).text.replace(/^.*nodejs_active_\w+_total.*\n/gm, ''),
    );
});

test('odd text in a label, and exemplars, come back from Prometheus', async (t) => {
  const value = 'a"b\\c\nd\r😀{},#\0e';
  const sink = prometheus({ describe: { odd: { help: value } } });
  track(sink, 'job', (bag) => bag.increment('odd', { value }));
  const [pages, app] = [await servePages(t, sink), await startExample(t, EXAMPLES[0])];
  const { api, query, scraped } = await startPrometheus(t, { all: [pages, app.url] });
  const traceId = 'ab'.repeat(16);
  await send(`${app.url}/api/products/1`, {
    headers: { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` },
  });
  await scraped();
  assert.equal((await query('odd_total'))[0].labels.value, value);
  const [{ exemplars }] = await api('query_exemplars', { query: 'db_query_seconds_bucket' });
  assert.deepEqual(
    exemplars.map(({ labels }) => labels),
    [{ trace_id: traceId }],
  );
});

test('every query of the dashboard gives data for an example', async (t) => {
  const { panels, templating } = JSON.parse(readFileSync(join(ROOT, 'monitoring/dashboard.json')));
  const app = await startExample(t, EXAMPLES[0]);
  const { api, query, scraped } = await startPrometheus(t, { shop: [app.url] });
  for (let i = 0; i < 2; i++) {
    await sendTraffic(app.url);
    await scraped();
  }
  const fill = (text, timer) =>
    text
      .replaceAll('$job', 'shop')
      .replaceAll('$route', '.*')
      .replaceAll('$__rate_interval', '1m')
      .replace(/\$\{timer\}/g, timer);
  const choices = {};
  for (const { name, query: text, regex = '/(.*)/' } of templating.list.filter(
    ({ type }) => type === 'query',
  )) {
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(fill(text));
    const values = await api(`label/${label}/values`, { 'match[]': selector });
    choices[name] = values.map((value) => new RegExp(regex.slice(1, -1)).exec(value)[1]);
  }
  assert.deepEqual(choices, {
    job: ['shop'],
    route: [...new Set(TRAFFIC.map(({ route }) => route))].sort(),
    timer: ['db_query', 'orders_expand', 'payment_charge'],
  });
  const targets = panels.flatMap((panel) => panel.targets ?? []);
  assert.equal(targets.length, 14);
  for (const { expr } of targets) {
    const results = await query(fill(expr, 'db_query'));
    assert.ok(results.length > 0 && results.every(({ value }) => Number.isFinite(value)), expr);
  }
});

test("the dashboard's row of calls gives each route's database and outgoing time", async (t) => {
  const { panels } = JSON.parse(readFileSync(join(ROOT, 'monitoring/dashboard.json')));
  const pool = timeClient(new pg.Pool({ connectionString: await startPostgres(t) })).on(
    'error',
    () => {},
  );
  const upstream = await listen(t, (_, res) => setTimeout(() => res.end(), 300));
  const app = await serve(
    t,
    onExpress,
    (router) =>
      router.get('/r', async () => {
        for (let i = 0; i < 3; i++) await pool.query('SELECT pg_sleep(0.02)');
        await send(upstream);
      }),
    { sink: prometheus(), timeRequests: true, timeCalls: true },
  );
  // Prometheus extrapolates each series that starts near zero by another amount, which skews a ratio.
  await Promise.all(Array.from({ length: 20 }, () => app.get('/r')));
  const { query, scraped } = await startPrometheus(t, { shop: [app.url] });
  await scraped();
  for (let i = 0; i < 2; i++) {
    await app.get('/r');
    await sleep(100);
    await scraped();
  }
  const values = [];
  for (const { targets } of panels
    .find(({ title }) => /^Database/.test(title))
    .panels.slice(0, 4)) {
    const [{ labels, value }] = await query(
      targets[0].expr.replace(/\$job|\$route/g, '.*').replaceAll('$__rate_interval', '1m'),
    );
    assert.equal(labels.http_route, '/r');
    values.push(value);
  }
  const [seconds, calls, waited, outgoing] = values;
  assert.ok(
    seconds > 0.055 && Math.abs(calls - 3) < 0.5 && waited > 0 && outgoing > 0.25,
    String(values),
  );
});

test("a WebSocket is left out of the dashboard's latency, and a cut response is a failure", async (t) => {
  const { panels } = JSON.parse(readFileSync(join(ROOT, 'monitoring/dashboard.json')));
  const sink = prometheus({ buckets: [0.2, 60] });
  const sockets = new WebSocketServer({ noServer: true });
  const app = await serve(
    t,
    onExpress,
    (router) =>
      router.get('/r', ({ req, res }) => {
        if (!req.headers.upgrade) res.write('part', () => res.destroy());
        else
          sockets.handleUpgrade(req, req.socket, Buffer.alloc(0), (peer) =>
            setTimeout(() => peer.close(), 400),
          );
        return RAW;
      }),
    { sink, timeRequests: true },
  );
  const { query, scraped } = await startPrometheus(t, { shop: [app.url] });
  for (let i = 0; i < 2; i++) {
    await assert.rejects(app.get('/r'));
    await once(new WebSocket(`${app.url.replace('http', 'ws')}/r`), 'close');
    await scraped();
  }
  const values = async (title) => {
    const { targets } = panels.find((panel) => panel.title === title);
    const fill = (text) =>
      text.replace(/\$job|\$route/g, '.*').replaceAll('$__rate_interval', '1m');
    return Promise.all(targets.map(async ({ expr }) => (await query(fill(expr)))[0].value));
  };
  const latencies = [
    ...(await values('p95 latency by route')),
    ...(await values('Latency of the chosen routes')),
  ];
  assert.deepEqual(
    latencies.map((seconds) => seconds <= 0.2),
    Array(4).fill(true),
  );
  assert.ok((await values('Share of failed answers'))[0] > 0);
});

test('the alert rules pass their tests', (t) =>
  promtool(t, ['test', 'rules', 'monitoring/alerts.test.yml']));

test("the dashboard's panels of failed calls, pools and the runtime give data", async (t) => {
  const { panels } = JSON.parse(readFileSync(join(ROOT, 'monitoring/dashboard.json')));
  const pool = timeClient(new pg.Pool({ connectionString: await startPostgres(t) }), {
    poolGauges: true,
  }).on('error', () => {});
  const failing = await listen(t, (_, res) => res.writeHead(503).end());
  const handler = () => send(failing).then(() => pool.query('NOPE'));
  const sink = prometheus({ processMetrics: true });
  const app = await serve(t, onExpress, (router) => router.get('/r', handler), {
    sink,
    timeCalls: true,
  });
  const { query, scraped } = await startPrometheus(t, { shop: [app.url] });
  const targets = panels
    .flatMap((row) => row.panels ?? [])
    .slice(4)
    .filter(({ id }) => id < 40)
    .flatMap((panel) => panel.targets);
  assert.equal(targets.length, 11);
  for (const { expr } of targets) {
    await until(async () => {
      await app.get('/r');
      await scraped();
      const results = await query(
        expr.replace(/\$job|\$route/g, '.*').replaceAll('$__rate_interval', '1m'),
      );
      return results.length > 0 && results.every(({ value }) => Number.isFinite(value));
    }, expr);
  }
});
