// Each test runs a sample of the docs as it stands. Those that need another package are in test/ecosystem.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { metrics as otelApi } from '@opentelemetry/api';
import express from 'express';
import { close } from 'reqstats';
import { prometheus } from 'reqstats/sinks';
import WebSocket from 'ws';
import { otelSdk } from '../support/back-ends.js';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { freePort, listen, send, startNode, until } from '../support/common.js';
import { javaScriptOf, sampleRunner } from '../support/docs.js';
import { rawRequests } from '../support/endings.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { pageOf, scrape } from '../support/scrape.js';

const runSample = sampleRunner(import.meta);

const recipe = (heading, given) => runSample('docs/recipes.md', heading, given);

test('event streams', async (t) => {
  const [app, sink] = [express(), prometheus()];
  await recipe('Event streams', { app, sink });
  const socket = rawRequests(await listen(t, app), '/prices').resume();
  const total = async (...args) => (await pageOf(t, sink)).total(...args);
  await until(async () => (await total('prices_sent_total', { http_route: '/prices' })) > 0);
  assert.equal(await total('prices_watchers'), 1);
  socket.destroy();
  await until(async () => (await total('prices_watchers')) === 0);
});

test('WebSockets', async (t) => {
  const [server, sink] = [createServer(), prometheus()];
  await recipe('WebSockets', { server, sink });
  const socket = new WebSocket((await listen(t, server)).replace('http', 'ws'));
  t.after(() => socket.terminate());
  await once(socket, 'open');
  socket.send('hello');
  await once(socket, 'message');
  const { total } = await pageOf(t, sink);
  assert.deepEqual(
    [total('sockets_open'), total('message_length_sum', { http_route: 'chat.message' })],
    [1, 5],
  );
});

/** Starts the server of the Kubernetes recipe, and sends it a probe and a request. */
async function container(t, env) {
  const [PORT, metricsPort] = [await freePort(), await freePort()];
  const source = javaScriptOf('docs/recipes.md', 'Docker and Kubernetes').replace(
    '9464',
    metricsPort,
  );
  const app = startNode(t, ['--input-type=module', '-e', source], {
    env: { HOST: '127.0.0.1', PORT, ...env },
  });
  const url = `http://127.0.0.1:${PORT}`;
  await until(() => send(`${url}/healthz`).catch(() => false));
  await send(`${url}/users/7`);
  async function stop() {
    app.child.kill('SIGTERM');
    const { code, stderr } = await app.exited;
    assert.deepEqual([code, stderr], [0, '']);
  }
  return { url, metricsUrl: `http://127.0.0.1:${metricsPort}`, stop };
}

test('Docker and Kubernetes', async (t) => {
  const { url, metricsUrl, stop } = await container(t, { METRICS_SINK: '' });
  const { find, total } = await scrape(metricsUrl);
  assert.deepEqual(
    find('http_server_request_duration_seconds_count').map(({ labels }) => labels.http_route),
    ['/users/:id'],
  );
  assert.ok(total('process_cpu_seconds_total') > 0);
  assert.equal((await send(`${url}/metrics`)).status, 404);
  await stop();
});

test('Cloud Run: SIGTERM sends the last numbers, under the name of the service', async (t) => {
  const [receiver, service] = [await otlpReceiver(t), await CloudMonitoring.start(t)];
  const METRICS_SINK = `otlp:${receiver.url} stackdriver://my-project?emulator=${service.emulator}`;
  await (await container(t, { METRICS_SINK, K_SERVICE: 'shop' })).stop();
  assert.equal(receiver.total('http.server.request.duration', { 'http.route': '/users/:id' }), 1);
  assert.equal(receiver.points[0].resource['service.name'], 'shop');
  const [{ resource, value }] = service.find('http.server.request.duration_seconds');
  assert.deepEqual([resource.labels.job, Number(value.distributionValue.count)], ['shop', 1]);
});

test('beside OpenTelemetry', async (t) => {
  const { provider, read } = otelSdk();
  otelApi.setGlobalMeterProvider(provider);
  t.after(() => otelApi.disable());
  const app = express();
  const { toSdk } = await recipe('Beside OpenTelemetry', { app });
  await send(`${await listen(t, app)}/users/7`);
  await close(toSdk);
  const [{ attributes, value }] = (await read('users.viewed')).dataPoints;
  assert.deepEqual(
    [attributes, value, await read('http.server.request.duration')],
    [{ 'http.route': '/users/:id' }, 1, undefined],
  );
});

test('keeping old dashboards', async (t) => {
  for (const [index, method] of ['GET', 'get'].entries()) {
    const app = express();
    const { sink } = await runSample(
      'docs/migrating.md',
      'Keeping your dashboards',
      { app },
      index,
    );
    await send(
      `${await listen(
        t,
        app.get('/users/:id', (_req, res) => res.end()),
      )}/users/7`,
    );
    const labels = { path: '/users/:id', method, status_code: '200' };
    assert.equal((await pageOf(t, sink)).total('http_request_duration_seconds_count', labels), 1);
  }
});
