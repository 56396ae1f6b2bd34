import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { close, flush, track } from 'reqstats';
import { inspector, prometheus } from 'reqstats/sinks';
import { skipPauses } from '../support/clock.js';
import { runScript, sleep } from '../support/common.js';
import { startFarEnd } from '../support/far-ends.js';
import { storedSeries } from '../support/otlp-into-prometheus.js';
import { setUp } from '../support/otlp-sink.js';
import { pageOf } from '../support/scrape.js';

skipPauses();

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

for (const name of ['OTLP', 'StatsD', 'Cloud Monitoring']) {
  test(`${name}: processMetrics shows a blocked loop, the heap, collections, CPU and memory`, async (t) => {
    const { sink, total } = await startFarEnd(t, name, { processMetrics: true });
    block(400);
    gc();
    await sleep(50);
    track(sink, 'job', () => {});
    const level = (metric) => total('gauge', metric);
    const [min, max, busy] = [
      await level('nodejs.eventloop.delay.min'),
      await level('nodejs.eventloop.delay.max'),
      await level('nodejs.eventloop.utilization'),
    ];
    assert.ok(
      min > 0 && min < 0.1 && max >= 0.4 && max < 60 && busy > 0 && busy <= 1,
      String([min, max, busy]),
    );
    const [heap, memory] = [
      await level('v8js.memory.heap.used'),
      await level('process.memory.usage'),
    ];
    assert.ok(heap > 1e6 && memory > heap, String([heap, memory]));
    assert.ok((await total('timer', 'v8js.gc.duration')) >= 1);
    const cpu = await total('counter', 'process.cpu.time');
    const { user, system } = process.cpuUsage();
    assert.ok(cpu > 0.05 && cpu <= (user + system) / 1e6, String(cpu));
  });
}

test("over OTLP they have OpenTelemetry's units and attributes, and none is sent unasked", async (t) => {
  const [on, off] = [await setUp(t, { processMetrics: true }), await setUp(t)];
  gc();
  await sleep(50);
  const namesOf = async ({ receiver, sink, count }) => {
    count(1);
    await flush(sink);
    const own = receiver.points.filter(({ name }) => /^(nodejs|v8js|process)/.test(name));
    const keys = own.flatMap(({ attributes }) => Object.keys(attributes));
    return [...new Set([...storedSeries(own).map(({ name }) => name), ...keys])].sort();
  };
  assert.deepEqual(await namesOf(off), []);
  assert.deepEqual(await namesOf(on), [
    'cpu.mode',
    ...'max mean min p50 p90 p99 stddev'
      .split(' ')
      .map((stat) => `nodejs_eventloop_delay_${stat}_seconds`),
    'nodejs_eventloop_utilization_ratio',
    'process_cpu_time_seconds_total',
    'process_memory_usage_bytes',
    'v8js.gc.type',
    'v8js.heap.space.name',
    'v8js_gc_duration_seconds',
    'v8js_memory_heap_used_bytes',
  ]);
});

test('two scrapers, and another sink that closes, leave each other the loop lag', async (t) => {
  const [sink, other] = [prometheus({ processMetrics: true }), inspector({ token: 't' })];
  t.after(() => close(sink));
  await close(other);
  await sleep(30);
  block(400);
  for (let scraper = 0; scraper < 2; scraper++) {
    const { total, samples } = await pageOf(t, sink);
    const [min, max] = ['min', 'max'].map((stat) => total(`nodejs_eventloop_lag_${stat}_seconds`));
    assert.ok(
      min < 0.1 && max >= 0.4 && total('nodejs_eventloop_utilization_ratio') > 0,
      String([min, max]),
    );
    assert.deepEqual(
      samples.filter(({ value }) => !Number.isFinite(value)),
      [],
    );
  }
});

test('a block leaves the numbers after a minute, and the monitor keeps no process alive', async (t) => {
  const { stdout, stderr } = await runScript(
    t,
    `import { setTimeout as sleep } from 'node:timers/promises';
    import { prometheus } from 'reqstats/sinks';
    const { registry } = prometheus({ processMetrics: true });
    const longest = async () => Number(/^nodejs_eventloop_lag_max_seconds (.*)/m.exec(await registry.metrics())[1]);
    const now = performance.now.bind(performance);
    let skipped = 0;
    performance.now = () => now() + skipped;
    const skip = (ms) => sleep(25, (skipped += ms));
    await skip(30_000);
    for (let i = 0; i < 40; i++) await skip(1000);
    console.log((await longest()) >= 30);
    for (let i = 0; i < 25; i++) await skip(1000);
    console.log((await longest()) >= 30);`,
  );
  assert.equal(stdout, 'true\nfalse\n', stderr);
});

test('after resetMetrics, the initial series and the health counters are back at zero', async (t) => {
  const sink = prometheus({
    describe: { n: { type: 'counter', initial: [{ http_route: 'job' }] } },
  });
  track(sink, 'job', (bag) => bag.increment('n', 3) ?? bag.increment('n', { plan: 'pro' }));
  await flush(sink);
  sink.registry.resetMetrics();
  const { find, total } = await pageOf(t, sink);
  assert.deepEqual(
    [find('n_total').map(({ value }) => value), total('reqstats_dropped_measurements_total')],
    [[0], 0],
  );
});
