import assert from 'node:assert/strict';
import { test } from 'node:test';
import { background, flush, increment, time, track } from 'reqstats';
import { startCall } from 'reqstats/clients';
import { fanout, memory, prometheus } from 'reqstats/sinks';
import { assertBudget } from 'reqstats/testing';
import { listen, send, sleep } from '../support/common.js';
import { adapters, serve } from '../support/frameworks.js';
import { DB, HTTP } from '../support/jobs.js';

const query = (ms) => time('db', () => ms && sleep(ms));
const observed = (records) =>
  records.flatMap(({ observations }) =>
    observations.map(({ name, value, labels }) => [name, value, labels.http_route]),
  );

for (const framework of adapters) {
  test(`${framework.name}: perRequest observes each request's total, zero included`, async (t) => {
    const app = await serve(
      t,
      framework,
      (router) => {
        router.get('/none');
        router.get('/some', () => {
          query();
          query(30);
          increment('rows', 5);
          increment('rows', 2, { table: 'b' });
        });
      },
      { perRequest: ['db', 'rows', 'db'] },
    );
    assert.deepEqual(observed([await app.recordOf('/none'), await app.recordOf('/some')]), [
      ['db.per_request', 0, '/none'],
      ['rows.per_request', 0, '/none'],
      ['db.per_request', 2, '/some'],
      ['rows.per_request', 7, '/some'],
    ]);
  });

  test(`${framework.name}: assertBudget names the route and its repeated calls`, async (t) => {
    const url = await listen(t, (_, res) => res.end());
    const app = await serve(
      t,
      framework,
      (router) =>
        router.get('/:count', async ({ req }) => {
          for (let i = 0; i < req.url.slice(1); i++) await send(url);
        }),
      { timeCalls: true },
    );
    await app.get('/9');
    assert.equal((await assertBudget(app.sink, () => app.get('/3'), { [HTTP]: 3 })).status, 200);
    await assert.rejects(
      assertBudget(app.sink, () => Promise.all([app.get('/1'), app.get('/4')]), { [HTTP]: 3 }),
      {
        name: 'AssertionError',
        message: `GET /:count: ${HTTP} is 4, over its budget of 3.\n  4 × GET ${new URL(url).host}/`,
      },
    );
  });
}

test('perRequest counts early records too, once, and shows in a scrape', async () => {
  const [kept, scraped] = [memory(), prometheus()];
  const sink = fanout(kept, scraped);
  track(
    sink,
    'job',
    () => {
      for (let i = 0; i < 25_000; i++) query();
    },
    { perRequest: ['db'] },
  );
  await flush(sink);
  assert.deepEqual(
    [kept.records.length, observed(kept.records)],
    [3, [['db.per_request', 25_000, 'job']]],
  );
  assert.match(await scraped.registry.metrics(), /^db_per_request_sum\{http_route="job"\} 25000$/m);
});

test('a bad perRequest throws at set-up', () => {
  for (const perRequest of ['db', ['a b'], ['a'.repeat(145)]])
    assert.throws(() => track(memory(), 'job', () => {}, { perRequest }), {
      code: 'INVALID_CONFIG',
    });
  assert.throws(() => background(memory(), { perRequest: ['db'] }), /no requests/);
});

test('a budget covers counters and calls after the end, also through a fan-out', async () => {
  const kept = memory();
  const sink = fanout(kept, memory());
  const run = () =>
    track(sink, 'job', () => {
      increment('rows', 7);
      query(20).then(() => query(20));
    });
  await assertBudget(kept, run, { db: 2, rows: 7, other: 0 });
  await assert.rejects(assertBudget(kept, run, { db: 1, rows: 6 }), {
    message:
      'job job: db is 2, over its budget of 1.\n  2 × db\njob job: rows is 7, over its budget of 6.',
  });
});

test('a budget that could not be checked fails', async () => {
  const sink = memory({ maxRecords: 1 });
  const run = () => track(sink, 'job', () => {}, { onError() {} });
  await assert.rejects(
    assertBudget(sink, () => {}, { db: 1 }),
    /made no request/,
  );
  await assert.rejects(
    assertBudget(sink, () => [run(), run()], { db: 1 }),
    /dropped records/,
  );
  await assert.rejects(
    assertBudget(sink, () => assert.fail('its own'), { db: 1 }),
    /its own/,
  );
  for (const args of [
    [prometheus(), run, { db: 1 }],
    [sink, run(), { db: 1 }],
    [sink, run, {}],
    [sink, run, { db: '1' }],
    [sink, run, { 'a b': 1 }],
  ])
    await assert.rejects(assertBudget(...args), { code: 'INVALID_CONFIG' });
});

test("a budget can limit one system's calls", async () => {
  const sink = memory();
  const job = () =>
    track(sink, 'job', () => {
      for (const system of ['redis', 'redis', 'redis', 'mysql'])
        startCall({ system, operation: 'GET' }).finish();
    });
  await assertBudget(sink, job, { [`${DB}:mysql`]: 1 });
  await assert.rejects(
    assertBudget(sink, job, { [`${DB}:redis`]: 2 }),
    /:redis is 3, over its budget of 2.\n {2}3 × redis GET$/,
  );
});

test('a budget that is meant as milliseconds, or names a system that made no call, gets a warning', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {});
  const app = await serve(t, adapters[0], (router) => router.get('/a'), { timeRequests: true });
  await assertBudget(app.sink, () => app.get('/a'), {
    'http.server.request.duration': 5,
    [`${DB}:postgres`]: 1,
  });
  const [duration, system] = warn.mock.calls.map((call) => call.arguments[1]);
  assert.match(duration, /counts calls, not milliseconds/);
  assert.match(system, /:postgres.*cannot fail.*db_system_name/);
});
