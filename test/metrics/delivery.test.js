import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { close, current, flush, increment, track } from 'reqstats';
import { fanout, memory, prometheus } from 'reqstats/sinks';
import { collectErrors, runScript, sleep, until } from '../support/common.js';
import { frameworks, serve } from '../support/frameworks.js';
import { pageOf, scrape } from '../support/scrape.js';

const never = () => new Promise(() => {});
const noop = () => {};

for (const framework of frameworks) {
  describe(framework.name, () => {
    const counted = (router) => router.get('/a/:id', () => increment('n', 2));

    test('a sink of five lines gets right records, with no flush and outside any request', async (t) => {
      const lines = [];
      const sink = {
        write(records) {
          for (const { counters } of records)
            for (const c of counters) lines.push([c.name, c.value, c.labels, current()]);
        },
      };
      await (await serve(t, framework, counted, { sink })).get('/a/1');
      await until(() => lines.length);
      assert.deepEqual(lines, [['n', 2, { http_route: '/a/:id' }, undefined]]);
    });

    test('sinks that throw, reject and hang harm neither responses nor a good sink', async (t) => {
      const bad = [
        { write: () => assert.fail('throws') },
        { write: async () => assert.fail('rejects') },
        { write: never, open: () => assert.fail('open') },
      ];
      const app = await serve(t, framework, counted, { sink: fanout(...bad, prometheus()) });
      for (let i = 0; i < 20; i++) assert.equal((await app.get('/a/1')).text, 'ok');
      const page = await scrape(app.url);
      assert.deepEqual(
        [page.total('n_total'), page.total('reqstats_dropped_records_total')],
        [40, 40],
      );
      assert.equal(page.total('reqstats_errors_total', { code: 'SINK_FAILED' }), app.errors.length);
      assert.deepEqual([...new Set(app.errors.map(({ cause }) => cause.message))].sort(), [
        'open',
        'rejects',
        'throws',
      ]);
      await close(app.sink, { timeoutMs: 0 });
    });

    test('a sink that never resolves delays no response', async (t) => {
      const app = await serve(t, framework, counted, { sink: { write: never } });
      for (let i = 0; i < 5; i++) assert.equal((await app.get('/a/1')).status, 200);
      await flush(app.sink, { timeoutMs: 10 });
      assert.match(app.errors[0].message, /has not taken 5 records/);
      await close(app.sink, { timeoutMs: 0 });
    });

    test('close waits for an open request and for the time() call that outlives it', async (t) => {
      let hasArrived = false;
      const app = await serve(t, framework, (router) =>
        router.get('/', async ({ bag }) => {
          hasArrived = true;
          await sleep(40);
          bag.time('after', () => sleep(40));
        }),
      );
      const answer = app.get('/');
      await until(() => hasArrived);
      await close(app.sink);
      assert.deepEqual(
        [app.sink.records.map(({ part }) => part), app.errors, (await answer).status],
        [['main', 'late'], [], 200],
      );
    });

    test("a shared sink's failure goes to each mount's handler", async (t) => {
      const sink = { write: () => assert.fail('down') };
      const apps = [
        await serve(t, framework, counted, { sink }),
        await serve(t, framework, counted, { sink }),
      ];
      await apps[0].get('/a/1');
      await until(() => apps[0].errors.length);
      assert.deepEqual(
        apps.map(({ codes }) => codes()),
        [['SINK_FAILED'], ['SINK_FAILED']],
      );
    });
  });
}

test('hooks come in order, writes never overlap, and close is idempotent', async () => {
  const calls = [];
  const sink = {
    open: () => calls.push('open'),
    async write(records) {
      calls.push(`write ${records.length}`);
      await sleep(20);
      calls.push('written');
    },
    flush: async () => calls.push('flush'),
    close: async () => calls.push('close'),
  };
  track(sink, 'a', noop);
  await until(() => calls.length > 1);
  track(sink, 'b', noop);
  track(sink, 'c', noop);
  await Promise.all([close(sink), close(sink)]);
  await close(sink);
  await flush(sink);
  assert.deepEqual(calls, ['open', 'write 1', 'written', 'write 2', 'written', 'flush', 'close']);
});

test('a full queue is reported once, and every drop is counted', async (t) => {
  const { onError, codes } = collectErrors();
  const sink = fanout({ write: never }, prometheus());
  for (let i = 0; i < 12_128; i++) track(sink, 'job', noop, { onError });
  const page = await pageOf(t, sink);
  assert.deepEqual(
    [
      page.total('job_duration_seconds_count'),
      page.total('reqstats_dropped_records_total'),
      codes(),
    ],
    [12_128, 2000, ['LIMIT_EXCEEDED']],
  );
  await close(sink, { timeoutMs: 0 });
});

test('the queue is bounded in measurements too', async () => {
  const { onError, codes } = collectErrors();
  const sink = { write: never };
  track(
    sink,
    'job',
    (bag) => {
      for (let i = 0; i < 300_000; i++) bag.observe('n', i);
    },
    { onError },
  );
  assert.deepEqual(codes(), ['LIMIT_EXCEEDED']);
  await close(sink, { timeoutMs: 0 });
});

test('writes after close are reported and counted', async (t) => {
  const { onError, errors } = collectErrors();
  const sink = prometheus();
  await close(sink);
  for (let i = 0; i < 3; i++) track(sink, 'job', noop, { onError });
  assert.deepEqual(
    [errors.length, (await pageOf(t, sink)).total('reqstats_dropped_records_total')],
    [1, 3],
  );
  assert.match(errors[0].message, /closed/);
});

test('close gives up on a job that hangs, but delivers what it has, and closes every sink', async () => {
  const { onError, errors } = collectErrors();
  const kept = memory();
  let isClosed = false;
  const sink = fanout(
    {
      write: never,
      close: async () => {
        isClosed = true;
      },
    },
    { write() {}, flush: () => assert.fail('flush'), close: never },
    kept,
  );
  track(sink, 'stuck', (bag) => bag.increment('n') ?? never(), { onError });
  await close(sink, { timeoutMs: 200 });
  assert.deepEqual(
    [kept.records.map(({ part, counters }) => [part, counters.length]), isClosed],
    [[['early', 1]], true],
  );
  assert.deepEqual(
    errors.map(({ message }) => /1 open|flush\(\) failed|not taken 1/.exec(message)?.[0]),
    ['1 open', 'flush() failed', 'not taken 1'],
  );
});

test('flush and close never reject', async (t) => {
  const warn = t.mock.method(console, 'warn', noop);
  await flush(undefined);
  await close(memory(), { timeout: 1 });
  assert.deepEqual(
    warn.mock.calls.map((call) => /NO_SINK|INVALID_CONFIG/.exec(call.arguments[1])[0]),
    ['NO_SINK', 'INVALID_CONFIG'],
  );
});

test('the memory sink is bounded', async () => {
  const { onError, codes } = collectErrors();
  const sink = memory({ maxRecords: 2 });
  for (let i = 0; i < 3; i++) track(sink, 'job', noop, { onError });
  await flush(sink);
  assert.deepEqual([sink.records.length, codes()], [2, ['LIMIT_EXCEEDED']]);
});

test('1,000,000 steps in a job, and 100,000 jobs that never yield, all count in a 32 MB heap', async (t) => {
  const { code, stdout, stderr } = await runScript(
    t,
    `
    import { flush, time, track } from 'reqstats';
    import { fanout, prometheus } from 'reqstats/sinks';
    const totals = prometheus();
    const sink = fanout(totals);
    track(sink, 'long', () => { for (let i = 0; i < 1e6; i++) time('step', () => {}); });
    for (let i = 0; i < 1e5; i++) track(sink, 'short', (bag) => bag.increment('runs'));
    await flush(sink);
    console.log(await totals.registry.metrics());`,
    { flags: ['--max-old-space-size=32'] },
  );
  assert.deepEqual([code, stderr], [0, '']);
  assert.match(stdout, /^step_seconds_count\S+ 1000000$/m);
  assert.match(stdout, /^runs_total\S+ 100000$/m);
});

test('a process that never closes its sink still exits, after one flush', async (t) => {
  const { code, stdout, stderr } = await runScript(
    t,
    `
    import { track } from 'reqstats';
    import { createSink, fanout } from 'reqstats/sinks';
    const sink = fanout(createSink('prometheus:?processMetrics=true inspector:?token=t summary:'), { write: () => new Promise(() => {}) });
    track(sink, 'nightly', () => {});`,
  );
  assert.equal(code, 0);
  assert.match(stdout, /job nightly/);
  assert.match(stderr, /has not taken 1 records/);
});
