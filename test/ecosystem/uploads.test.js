// Real agents upload from within a request, to a server on loopback.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { OTLPMetricExporter } from '@opentelemetry/exporter-metrics-otlp-proto';
import { MeterProvider, PeriodicExportingMetricReader } from '@opentelemetry/sdk-metrics';
import * as Sentry from '@sentry/node';
import { background, close, flush } from 'reqstats';
import { memory } from 'reqstats/sinks';
import { listen } from '../support/common.js';
import { HTTP, jobOf, named } from '../support/jobs.js';

const pathsOf = (timers) => named(timers, HTTP).map(({ details }) => details.path);

for (const [name, path, upload] of [
  [
    'Sentry',
    '/api/1/envelope/',
    async (url) => {
      Sentry.init({
        dsn: `${url.replace('//', '//key@')}/1`,
        defaultIntegrations: false,
        sendClientReports: false,
      });
      Sentry.captureMessage('hello');
      await Sentry.close(10_000);
    },
  ],
  [
    'an OTLP exporter',
    '/v1/metrics',
    async (url) => {
      const exporter = new OTLPMetricExporter({ url: `${url}/v1/metrics` });
      const provider = new MeterProvider({
        readers: [new PeriodicExportingMetricReader({ exporter })],
      });
      provider.getMeter('a').createCounter('b').add(1);
      await provider.shutdown();
    },
  ],
]) {
  test(`an upload of ${name} is the background's call, and the app's own call is the route's`, async (t) => {
    const url = await listen(t, (req, res) => req.resume().on('end', () => res.end()));
    const rest = memory();
    background(rest, { timeCalls: true });
    t.after(() => close(rest));
    const { timers } = await jobOf(
      async () => {
        await upload(url);
        await fetch(`${url}/v1/logs`, { method: 'POST' });
      },
      { timeCalls: true },
    );
    await flush(rest);
    assert.deepEqual(pathsOf(timers), ['/v1/logs']);
    assert.deepEqual(pathsOf(rest.records.flatMap((record) => record.timers)), [path]);
  });
}
