// What a bag has recorded, as it is handed over to one mount or several.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { close, flush, track } from 'reqstats';
import { memory } from 'reqstats/sinks';
import { collectErrors, runScript, sleep, until } from '../support/common.js';
import { onExpress, RAW, serve } from '../support/frameworks.js';

async function recordsOf(job, options) {
  const sink = memory();
  await track(sink, 'job', job, options);
  await flush(sink);
  return sink.records;
}

const serveOne = (t, handler, options) =>
  serve(t, onExpress, (router) => router.get('/:id', handler), options);

test('a gauge keeps its last value, and stays apart from a counter of its name', async () => {
  const [{ counters, gauges }] = await recordsOf((bag) => {
    bag.increment('both', 2);
    for (const value of [5, 7]) bag.gauge('both', value);
  });
  assert.deepEqual(
    [counters, gauges].map((list) => list.map(({ value }) => value)),
    [[2], [7]],
  );
});

test("a timer's path stops at 32 names, and its parent stays right", async () => {
  const [{ timers }] = await recordsOf((bag) => {
    let timer = bag;
    for (let i = 0; i < 40; i++) timer = timer.startTimer(`t${i}`);
  });
  const { path, parentId } = timers.find(({ name }) => name === 't39');
  assert.deepEqual(
    path,
    Array.from({ length: 32 }, (_, i) => `t${i}`),
  );
  assert.equal(parentId, timers.find(({ name }) => name === 't38').id);
});

test('only a timed request is the parent of its timers, and it fails from 500 on', async (t) => {
  const handler = ({ bag, req, res }) => {
    bag.time('outer', () => bag.startTimer('inner').finish());
    return res.writeHead(Number(req.url.slice(1))).end() && RAW;
  };
  const [timed, untimed] = [
    await serveOne(t, handler, { timeRequests: true }),
    await serveOne(t, handler),
  ];
  const shape = ({ timers }) => timers.map(({ parentId, outcome }) => `${parentId} ${outcome}`);
  assert.deepEqual(shape(await untimed.recordOf('/200')), ['1 ok', 'null ok']);
  assert.deepEqual(shape(await timed.recordOf('/499')), ['1 ok', '0 ok', 'null ok']);
  assert.deepEqual(shape(await timed.recordOf('/500')), ['1 ok', '0 ok', 'null error']);
});

test('in an early record, a timer that still runs is no self time', async () => {
  const [early] = await recordsOf(
    async (bag) => {
      bag.increment('n');
      await bag.time('long', () => sleep(120));
    },
    { reportEveryMs: 40 },
  );
  assert.equal(early.part, 'early');
  assert.ok(early.selfMs < early.durationMs / 2, `${early.selfMs} of ${early.durationMs}`);
});

test('timers with 2 MB of details leave early, and none is lost', async () => {
  const records = await recordsOf((bag) => {
    for (let i = 0; i < 500; i++)
      bag.time('t', (timer) => timer.annotate({ text: 'x'.repeat(3000) }));
  });
  assert.deepEqual(
    records.map(({ part }) => part),
    ['early', 'main'],
  );
  assert.equal(records.flatMap(({ timers }) => timers).length, 501);
});

test('details and errors count towards the bound of a queue', async () => {
  const details = Object.fromEntries(Array.from({ length: 50 }, (_, i) => [i, 'x'.repeat(3000)]));
  const error = Object.assign(new Error('x'.repeat(1000)), { stack: 'x'.repeat(2000) });
  for (const [count, fill] of [
    [100, (bag) => bag.annotate(details)],
    [9000, (bag) => bag.recordError(error)],
  ]) {
    const [sink, { onError, codes }] = [{ write: () => new Promise(() => {}) }, collectErrors()];
    for (let i = 0; i < count; i++) track(sink, 'job', fill, { onError });
    assert.deepEqual(codes(), ['LIMIT_EXCEEDED']);
    await close(sink, { timeoutMs: 0 });
  }
});

test('of two mounts, the stricter one decides, and only the one that asked gets early records', async (t) => {
  const inner = memory();
  const after = [onExpress.metrics(inner, { strict: true, reportEveryMs: 10 })];
  const handler = async ({ bag }) => {
    assert.throws(() => bag.increment('a b'), { code: 'ILLEGAL_METRIC_NAME' });
    bag.increment('n');
    await until(() => inner.records.length);
  };
  const app = await serveOne(t, handler, { after });
  assert.equal((await app.get('/1')).status, 200);
  assert.deepEqual(
    [await app.records(), await until(() => inner.records.length > 1 && inner.records)].map(
      (records) => records.map(({ part, counters }) => `${part} ${counters.length}`),
    ),
    [['main 1'], ['early 1', 'main 0']],
  );
});

test("another mount's reportEveryMs changes no label, and no decrement", async (t) => {
  const [inner, { onError, codes }] = [memory(), collectErrors()];
  const handler = async ({ bag }) => {
    bag.increment('n', 3);
    await until(() => inner.records.length);
    bag.decrement('n');
    bag.label({ plan: 'pro' });
    throw new Error('late');
  };
  const app = await serveOne(t, handler, {
    labels: (_req, res) => ({ code: res.statusCode }),
    after: [onExpress.metrics(inner, { reportEveryMs: 10, onError })],
  });
  const [{ value, labels }] = (await app.recordOf('/1')).counters;
  assert.deepEqual(
    [value, labels.code, labels.plan, app.codes(), codes()],
    [2, '500', 'pro', [], ['ILLEGAL_VALUE']],
  );
});

test('labels that an object inherits are left out, also once the same labels have been seen', async () => {
  const [{ counters }] = await recordsOf((bag) => {
    bag.increment('before', Object.create({ plan: 'pro' }));
    bag.increment('own', { plan: 'pro' });
    bag.increment('after', Object.create({ plan: 'pro' }));
  });
  assert.deepEqual(
    counters.map(({ labels }) => labels.plan),
    [undefined, 'pro', undefined],
  );
});

test('Server-Timing keeps the timers that left early, and only the main record has the request', async (t) => {
  const sink = memory();
  const handler = async ({ bag }) => {
    bag.time('first', () => {});
    await until(() => sink.records.length);
  };
  const options = { sink, serverTiming: true, timeRequests: true, sizes: true, reportEveryMs: 10 };
  const app = await serveOne(t, handler, options);
  assert.match((await app.get('/1')).headers['server-timing'], /first;dur=/);
  assert.deepEqual(
    (await app.records(2)).map(({ timers, observations }) => [
      timers.map(({ id }) => id),
      observations.length,
    ]),
    [
      [[1], 0],
      [[0], 2],
    ],
  );
});

test('perRequest adds up early records and running calls, and counts nothing twice', async () => {
  let finish;
  const sink = memory();
  const job = async (bag) => {
    bag.increment('n', 2);
    bag.observe('n', 100);
    bag.time('db', () => {});
    bag.time(
      'db',
      () =>
        new Promise((resolve) => {
          finish = resolve;
        }),
    );
    await until(() => sink.records.length);
    bag.increment('n', 3);
  };
  await track(sink, 'job', job, { perRequest: ['n', 'db'], reportEveryMs: 10 });
  finish();
  await close(sink);
  assert.deepEqual(
    sink.records.map(({ observations }) =>
      observations.map(({ name, value }) => `${name} ${value}`),
    ),
    [['n 100'], ['n.per_request 5', 'db.per_request 2'], []],
  );
});

test('sizes needs no request timer, and holds for a route that was set', async (t) => {
  const app = await serveOne(t, ({ bag }) => bag.setRoute('/own'), { sizes: true });
  const { timers, observations } = await app.recordOf('/1');
  assert.deepEqual(
    [timers, observations.map(({ labels }) => labels.http_route)],
    [[], ['/own', '/own']],
  );
});

test('a bag that the app keeps does not keep its request', async (t) => {
  const { stdout } = await runScript(
    t,
    `import { once } from 'node:events';
    import { setTimeout as sleep } from 'node:timers/promises';
    import express from 'express';
    import { metrics } from 'reqstats/express';
    const [bags, requests] = [[], []];
    const options = { labels: () => ({ a: 1 }), serverTiming: true };
    const server = express().use(metrics({ write() {} }, options)).get('/', (req, res) => {
      bags.push(req.metrics);
      requests.push(new WeakRef(req));
      res.set('connection', 'close').end();
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    for (let i = 0; i < 20; i++) await (await fetch('http://127.0.0.1:' + server.address().port)).text();
    await sleep(50);
    gc();
    console.log(bags.length, requests.filter((each) => each.deref()).length < 10);
    process.exit();`,
    { flags: ['--expose-gc'] },
  );
  assert.equal(stdout, '20 true\n');
});
