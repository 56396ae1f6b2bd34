// reqstats never breaks, blocks or bloats the process that it runs in.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import { Writable } from 'node:stream';
import { describe, test } from 'node:test';
import { pino } from 'pino';
import { close, flush, increment, time, track } from 'reqstats';
import { fanout, inspector, log, memory, prometheus, summary } from 'reqstats/sinks';
import { collectErrors, freePort, runScript, send, sleep, until } from '../support/common.js';
import { frameworks, serve } from '../support/frameworks.js';
import { pageOf, servePages } from '../support/scrape.js';

const never = () => new Promise(() => {});
const user = new AsyncLocalStorage();

/** Runs a script that prints how many MB stay alive because of `work`. */
async function growthOf(t, setUp, work) {
  const source = `${setUp}
    const used = async () => {
      for (let i = 0; i < 3; i++) await new Promise(setImmediate).then(() => gc());
      return process.memoryUsage().heapUsed / 1e6;
    };
    const before = await used();
    ${work}
    console.log((await used()) - before);
    process.exit();`;
  const { stdout, stderr } = await runScript(t, source, { flags: ['--expose-gc'] });
  assert.match(stdout, /^-?[\d.]+\n$/, stderr);
  return Number(stdout);
}

for (const framework of frameworks) {
  describe(framework.name, () => {
    test("a pino mixin finds no user of the app's own AsyncLocalStorage in a log entry", async (t) => {
      const entries = [];
      const logger = pino(
        { mixin: () => ({ user: user.getStore() }) },
        { write: (line) => entries.push(JSON.parse(line)) },
      );
      const signIn = (...args) => user.run('ann', args.at(-1));
      const seen = [];
      const app = await serve(
        t,
        framework,
        (router) => router.get('/', () => void seen.push(user.getStore())),
        {
          sink: log({ logger }),
          before: [(first, second, third) => signIn(first, third ?? second)],
        },
      );
      await Promise.all(Array.from({ length: 200 }, () => app.get('/')));
      await until(() => entries.length === 200);
      assert.deepEqual(
        [new Set(seen), new Set(entries.map((entry) => entry.user))],
        [new Set(['ann']), new Set([undefined])],
      );
    });

    test('a time() that never settles arrives as unfinished after ten minutes, and holds close no longer', async (t) => {
      let settle;
      const stuck = () =>
        void time(
          'stuck',
          () =>
            new Promise((resolve) => {
              settle = resolve;
            }),
        );
      const app = await serve(t, framework, (router) => router.get('/', stuck));
      await app.recordOf('/');
      const now = performance.now.bind(performance);
      let aheadMs = 590_000;
      const clock = t.mock.method(performance, 'now', () => now() + aheadMs);
      await sleep(1100);
      assert.equal((await app.records()).length, 1);
      aheadMs = 601_000;
      const [, late] = await app.records(2);
      clock.mock.restore();
      settle();
      await close(app.sink, { timeoutMs: 100 });
      assert.deepEqual(
        [late.timers.map(({ outcome }) => outcome), app.sink.records.length, app.errors],
        [['unfinished'], 2, []],
      );
    });

    test('Server-Timing has the timers that left in an early record', async (t) => {
      const handler = async ({ bag }) => {
        for (let i = 0; i < 10_001; i++) bag.time('step', () => {});
        await until(() => app.sink.records.length > 1);
      };
      const app = await serve(t, framework, (router) => router.get('/', handler), {
        serverTiming: true,
        reportEveryMs: 10,
      });
      assert.match((await app.get('/')).headers['server-timing'], /desc="step x10001"/);
    });
  });
}

test('a sink that a request makes runs every part of itself outside that request', async (t) => {
  const seen = new Map();
  const note = (part) => seen.set(part, user.getStore());
  const port = await freePort();
  const own = {
    open: () => note('open'),
    write: () => note('write') && assert.fail('down'),
    flush: async () => note('flush'),
    close: async () => note('close'),
  };
  await user.run('ann', async () => {
    const sink = fanout(
      own,
      summary({
        intervalMs: 5,
        stream: { write: (_, done) => [note('interval'), done()], once() {} },
      }),
      inspector({ port, authorize: () => note('port') }),
      prometheus({ gauges: { level: () => note('gauges').size } }),
    );
    track(sink, 'job', () => {}, { onError: () => note('onError') });
    await Promise.all([
      until(() => seen.has('interval')),
      pageOf(t, sink),
      send(`http://127.0.0.1:${port}/_reqstats`),
    ]);
    await close(sink);
  });
  assert.deepEqual([...seen.values()], Array(8).fill(undefined));
});

test('so does one of a reqstats that was first loaded within a request', async (t) => {
  const { stdout } = await runScript(
    t,
    `
    import { AsyncLocalStorage } from 'node:async_hooks';
    import { createRequire } from 'node:module';
    const user = new AsyncLocalStorage();
    user.run('ann', () => {
      const { track } = createRequire(process.cwd() + '/')('reqstats');
      track({ write: () => console.log(user.getStore()) }, 'job', () => {});
    });`,
  );
  assert.equal(stdout, 'undefined\n');
});

test('delivery goes on after a test has had fake timers on', async (t) => {
  const sink = memory();
  t.mock.timers.enable();
  track(sink, 'a', (bag) => Promise.resolve().then(() => bag.increment('n')));
  let late;
  track(sink, 'b', (bag) => {
    late = bag;
  });
  late.increment('n');
  t.mock.timers.reset();
  track(sink, 'c', () => {});
  await until(() => sink.records.length === 4);
});

test('a registry that throws is reported, and ends nothing', async (t) => {
  const { stdout, code } = await runScript(
    t,
    `
    import { close, track } from 'reqstats';
    import { prometheus, summary } from 'reqstats/sinks';
    const sink = prometheus();
    sink.registry.registerMetric = () => { throw new Error('full'); };
    track(sink, 'job', () => {}, { onError: ({ code }) => console.log(code) });
    await close(sink);`,
  );
  assert.deepEqual([code, stdout], [0, 'SINK_FAILED\nSINK_FAILED\n']);
});

test('the inspector samples on when the process has no file descriptor left', async (t) => {
  const failing = t.mock.method(process, 'memoryUsage', () => assert.fail('EMFILE'));
  const sink = inspector({ token: 't' });
  t.after(() => close(sink));
  await until(() => failing.mock.callCount());
  const { text } = await send(`${await servePages(t, sink)}/_reqstats/data.json`, {
    headers: { authorization: 'Bearer t' },
  });
  assert.ok(JSON.parse(text).process[0].heapBytes > 0);
});

test("the inspector's cookie is found among others, and among those of other paths", async (t) => {
  const url = `${await servePages(t, inspector({ token: 't' }))}/_reqstats`;
  const [cookie] = (await send(`${url}?token=t`)).headers['set-cookie'][0].split(';');
  const statusWith = async (text) => (await send(url, { headers: { cookie: text } })).status;
  const others = ';'.repeat(15_000);
  assert.deepEqual(
    [
      await statusWith(`${others}${cookie}x; ${cookie}; a=1`),
      await statusWith(others),
      await statusWith(`${cookie}x`),
    ],
    [200, 403, 403],
  );
});

describe('bounds in bytes', () => {
  const big = (i, length) => String(i).padEnd(length, 'x');
  for (const [what, record, kept] of [
    [
      'details',
      (bag, i) =>
        bag.annotate(Object.fromEntries([...'abcdefghijkl'].map((key) => [key, big(i, 8000)]))),
      104,
    ],
    [
      'labels',
      (bag, i) =>
        bag.increment('n', { a: big(i, 1000), b: big(i, 1000), c: big(i, 1000), d: big(i, 1000) }),
      2000,
    ],
  ]) {
    test(`a hung sink's queue is bounded by the size of ${what}, and each drop is counted`, async (t) => {
      const { onError, errors } = collectErrors();
      const sink = fanout({ write: never }, prometheus());
      for (let i = 0; i < 4000; i++) track(sink, 'job', (bag) => record(bag, i), { onError });
      const { total } = await pageOf(t, sink);
      const held = 4000 - total('reqstats_dropped_records_total');
      assert.ok(held > kept / 2 && held <= kept, `${held} records are held`);
      assert.deepEqual(
        [
          total('job_duration_seconds_count'),
          errors.filter(({ message }) => /queue is full/.test(message)).length,
        ],
        [4000, 1],
      );
      await close(sink, { timeoutMs: 0 });
    });
  }

  test('long labels fold before maxTotalSeries, with one report and right totals', async (t) => {
    const { onError, errors } = collectErrors();
    const sink = prometheus();
    track(
      sink,
      'job',
      () => {
        for (let i = 0; i < 3000; i++)
          increment(`n${i % 3}`, {
            a: big(i, 1000),
            b: big(i, 1000),
            c: big(i, 1000),
            d: big(i, 1000),
          });
      },
      { onError },
    );
    const { find, total } = await pageOf(t, sink);
    assert.deepEqual(
      [
        total('n0_total'),
        errors.filter(({ message }) => /22 MB of maxTotalSeries/.test(message)).length,
      ],
      [1000, 1],
    );
    assert.ok(find('n0_total').length < 500);
  });

  test('a bag with long labels hands over before it has 10,000 samples', async () => {
    const sink = memory();
    track(
      sink,
      'job',
      () => {
        for (let i = 0; i < 6000; i++) increment('n', { a: big(i, 1000) });
      },
      { onError() {} },
    );
    await flush(sink);
    assert.ok(
      sink.records.length > 3 && sink.records.flatMap(({ counters }) => counters).length === 6000,
    );
  });

  test('a label with a lone surrogate, repeated, does not fill the cache', async () => {
    const { onError, errors } = collectErrors();
    const sink = memory();
    track(
      sink,
      'job',
      () => {
        for (let i = 0; i < 100_000; i++) increment('n', { a: '\ud800' });
      },
      { onError },
    );
    await flush(sink);
    assert.deepEqual([sink.records[0].counters.length, errors], [1, []]);
  });

  const IMPORTS = `
    import { flush, increment, track } from 'reqstats';
    import { metrics } from 'reqstats/express';
    import { memory, prometheus } from 'reqstats/sinks';
    import { IncomingMessage, ServerResponse } from 'node:http';
    const onError = () => {};
    // V8 frees a variable after its last use, and a sink that is gone shows no growth.
    const keep = (sink) => (globalThis.kept = sink);
    const flat = (text) => Buffer.from(text).toString();`;

  test('no part of a padded traceparent, or of a URL that a name was cut from, keeps the rest', async (t) => {
    const growth = await growthOf(
      t,
      `${IMPORTS} const sink = keep(memory()); const middleware = metrics(sink);`,
      `for (let i = 0; i < 1000; i++) {
        const req = new IncomingMessage(null);
        req.headers = { traceparent: flat('01-' + 'a'.repeat(32) + '-' + 'b'.repeat(16) + '-01-' + 'x'.repeat(16_000)) };
        const res = new ServerResponse(req);
        middleware(req, res, () => increment(flat('name.of.a.tenant' + i + 'x'.repeat(16_000)).slice(0, 30)));
        res.emit('finish');
      }
      await flush(sink);
      if (sink.records[999].trace.traceId !== 'a'.repeat(32)) process.exit();`,
    );
    assert.ok(growth < 4, `${growth} MB`);
  });

  test("a store's shortcuts are bounded, whatever labels it is given", async (t) => {
    const growth = await growthOf(
      t,
      `${IMPORTS} const sink = keep(prometheus({ dropLabels: ['id'], maxTotalSeries: 100 }));`,
      `for (let i = 0; i < 100_000; i++) {
        const labels = Object.freeze({ id: String(i) });
        sink.write([{ counters: [{ name: 'n', value: 1, labels }], gauges: [], observations: [], timers: [] }]);
      }`,
    );
    assert.ok(growth < 2, `${growth} MB`);
  });

  test('pipelined requests that were answered are let go while their socket lives', async (t) => {
    const growth = await growthOf(
      t,
      `${IMPORTS}
      import { createServer } from 'node:http';
      import { connect } from 'node:net';
      import { once } from 'node:events';
      const middleware = metrics({ write() {} });
      let served = 0;
      const server = createServer((req, res) => middleware(req, res, () => setImmediate(() => res.end(() => served++))));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const socket = connect(server.address().port, '127.0.0.1').resume();`,
      `for (let sent = 100; sent <= 5000; sent += 100) {
        socket.write('GET / HTTP/1.1\\r\\nHost: x\\r\\n\\r\\n'.repeat(100));
        while (served < sent) await new Promise(setImmediate);
      }`,
    );
    assert.ok(growth < 5, `${growth} MB`);
  });
});

test('a large page is rendered over several turns of the event loop', async () => {
  const sink = prometheus();
  track(sink, 'job', (bag) => {
    for (let i = 0; i < 2000; i++) bag.observe('size', 1, { i });
  });
  await flush(sink);
  let turns = 0;
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });
  // A response that takes everything at once, so that only the page itself can yield.
  const turnsOfSlices = [];
  const res = Object.assign(
    new Writable({
      highWaterMark: 1e9,
      write: (_chunk, _encoding, done) => [turnsOfSlices.push(turns), done()],
    }),
    { setHeader() {} },
  );
  await sink.pages[0].handler({ method: 'GET', headers: {} }, res);
  clearImmediate(next);
  assert.ok(new Set(turnsOfSlices).size > 10, String(turnsOfSlices));
});
