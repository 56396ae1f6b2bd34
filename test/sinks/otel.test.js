import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createNoopMeter, metrics } from '@opentelemetry/api';
import { close, flush, track } from 'reqstats';
import { otel } from 'reqstats/sinks';
import { otelSdk } from '../support/back-ends.js';
import { collectErrors, sleep, until } from '../support/common.js';
import { onExpress, serve } from '../support/frameworks.js';

test('made before the SDK starts, it loses nothing; 20 ms and 2 s fall in different buckets', async (t) => {
  const sink = otel();
  await track(sink, 'job', (bag) => bag.time('work', () => sleep(20)));
  await sleep(5);
  const { provider, read } = otelSdk();
  metrics.setGlobalMeterProvider(provider);
  t.after(() => metrics.disable());
  await until(() => read('work'));
  const now = performance.now.bind(performance);
  track(sink, 'job', (bag) =>
    bag.time('work', () => t.mock.method(performance, 'now', () => now() + 2000)),
  );
  t.mock.restoreAll();
  await close(sink);
  const {
    descriptor,
    dataPoints: [{ value }],
  } = await read('work');
  assert.deepEqual(
    [descriptor.unit, value.buckets.boundaries[0], value.buckets.counts.filter(Boolean)],
    ['s', 0.005, [1, 1]],
  );
});

test("requests carry OpenTelemetry's own attribute names", async (t) => {
  const { provider, read } = otelSdk();
  const sink = otel({
    meter: provider.getMeter('app'),
    describe: { size: { unit: 'By', buckets: [10], help: 'Sizes' } },
  });
  const app = await serve(
    t,
    onExpress,
    (router) =>
      router.get('/a/:id', ({ bag }) => {
        bag.increment('hits', 2);
        bag.gauge('level', -4);
        for (const size of [5, -5]) bag.observe('size', size);
        bag.time('db', () => assert.fail('no'));
      }),
    { sink, timeRequests: true },
  );
  await app.get('/a/1');
  await flush(sink);
  const first = async (name) => (await read(name)).dataPoints[0];
  assert.deepEqual((await first('http.server.request.duration')).attributes, {
    'http.route': '/a/:id',
    'http.request.method': 'GET',
    'http.response.status_code': 500,
    'error.type': '500',
  });
  assert.equal((await first('db')).attributes['error.type'], 'AssertionError');
  assert.deepEqual(
    [
      (await first('hits')).value,
      (await first('level')).value,
      (await first('http.server.active_requests')).value,
    ],
    [2, -4, 0],
  );
  assert.deepEqual(
    [(await first('size')).value.buckets, (await read('size')).descriptor.unit],
    [{ boundaries: [10], counts: [1, 0] }, 'By'],
  );
  assert.equal(
    (await read('reqstats.errors')).dataPoints.find(
      ({ attributes }) => attributes.code === 'ILLEGAL_VALUE',
    ).value,
    1,
  );
});

test('with no SDK the wait is bounded, and the loss is reported', async () => {
  const { onError, errors } = collectErrors();
  const sink = otel();
  for (let i = 0; i < 6000; i++) track(sink, 'job', () => {}, { onError });
  assert.match(errors[0].message, /No OpenTelemetry SDK has started/);
  await close(sink);
  assert.throws(() => otel({ meter: createNoopMeter() }), { code: 'INVALID_CONFIG' });
});

test('names beyond maxMetrics are dropped and reported', async () => {
  const { provider, read } = otelSdk();
  const { onError, codes } = collectErrors();
  const sink = otel({ meter: provider.getMeter('app'), maxMetrics: 1 });
  track(sink, 'job', (bag) => [bag.increment('a'), bag.increment('b')], { onError });
  await close(sink);
  assert.deepEqual(
    [Boolean(await read('a')), await read('b'), codes()],
    [true, undefined, ['LIMIT_EXCEEDED']],
  );
});
