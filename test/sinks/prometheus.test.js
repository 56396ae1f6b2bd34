import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { describe, test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import promClient from 'prom-client';
import { close, flush, track } from 'reqstats';
import { exponentialBuckets, linearBuckets, prometheus } from 'reqstats/sinks';
import { step } from '../support/clock.js';
import { collectErrors, freePort, listen, runsOf, send, sleep, until } from '../support/common.js';
import { more } from '../support/ecosystem.js';
import { frameworks, serve } from '../support/frameworks.js';
import { OPEN_METRICS, pageOf, parsePage, scrape, servePages } from '../support/scrape.js';

async function setUp(t, options) {
  const sink = prometheus(options);
  const problems = collectErrors();
  const url = await servePages(t, sink);
  const run = (fn, name = 'job') => track(sink, name, fn, { onError: problems.onError });
  return { ...problems, sink, url, run, page: (request) => scrape(url, request) };
}

describe('the page', () => {
  for (const framework of frameworks) {
    test(`${framework.name}: shows each finished request, answers HEAD, and gzips on request`, async (t) => {
      const app = await serve(
        t,
        framework,
        (router) =>
          router.get('/users/:id', ({ bag }) => bag.increment('users.viewed', { plan: 'pro' })),
        { sink: prometheus(), timeRequests: true },
      );
      for (let i = 1; i <= 10; i++) {
        await app.get(`/users/${i}`);
        assert.equal(
          (await scrape(app.url)).total('users_viewed_total', {
            http_route: '/users/:id',
            plan: 'pro',
          }),
          i,
        );
      }
      const plain = await app.get('/metrics', { headers: { 'accept-encoding': 'gzip;q=0' } });
      assert.equal(plain.headers['content-type'], 'text/plain; version=0.0.4; charset=utf-8');
      const zipped = await app.get('/metrics', { headers: { 'accept-encoding': 'br, gzip' } });
      assert.deepEqual(
        [zipped.headers['content-encoding'], gunzipSync(zipped.bytes).toString()],
        ['gzip', plain.text],
      );
      const head = await app.get('/metrics', { method: 'HEAD' });
      assert.deepEqual(
        [head.status, head.text, (await app.get('/metrics', { method: 'POST' })).status],
        [200, '', 405],
      );
    });
  }

  test('on its own port it is not on the app, and close frees the port', async (t) => {
    const port = await freePort();
    const { sink, run, url } = await setUp(t, { port, path: '/stats', processMetrics: true });
    run((bag) => bag.increment('n'));
    const page = parsePage((await send(`http://127.0.0.1:${port}/stats`)).text);
    assert.ok(page.total('n_total') === 1 && page.total('process_resident_memory_bytes') > 0);
    assert.deepEqual(
      [(await send(`http://127.0.0.1:${port}/`)).status, (await send(`${url}/stats`)).status],
      [404, 404],
    );
    await close(sink);
    await assert.rejects(send(`http://127.0.0.1:${port}/stats`), { code: 'ECONNREFUSED' });
  });

  test('a port that is taken is reported once, and served as soon as it is free', async (t) => {
    const { onError, errors } = collectErrors();
    const holder = createServer();
    const url = await listen(t, holder);
    const sink = prometheus({ port: Number(new URL(url).port) });
    t.after(() => close(sink));
    track(sink, 'job', (bag) => bag.increment('n'), { onError });
    await until(() => errors.length);
    assert.match(errors[0].message, /Could not serve on 127.0.0.1:\d+.*EADDRINUSE/);
    holder.close();
    const page = await until(() => scrape(url).catch(() => undefined));
    assert.deepEqual([page.total('n_total'), errors.length], [1, 1]);
  });

  test('any label value and help text come back the same, in both formats', async (t) => {
    const text = fc.string({
      unit: fc.oneof(
        fc.constantFrom(...'"\\\n\r{},= #n😀'),
        fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
      ),
      minLength: 1,
    });
    const { run, page } = await setUp(t, { describe: { n: { help: 'a "b" \\ c\nd' } } });
    let id = 0;
    await fc.assert(
      fc.asyncProperty(text, fc.boolean(), async (value, isOpen) => {
        run((bag) => bag.increment('n', { value, id: ++id }));
        assert.equal(
          (await page(isOpen ? OPEN_METRICS : {})).find('n_total', { id: String(id) })[0].labels
            .value,
          value,
        );
      }),
      runsOf(150),
    );
    assert.ok((await page()).text.includes('# HELP n_total a "b" \\\\ c\\nd\n'));
    assert.match((await page(OPEN_METRICS)).text, /# TYPE n counter\n.*# EOF\n$/s);
  });

  test('each series stays consistent while records arrive during a large scrape', async (t) => {
    const { run, page } = await setUp(t);
    const fill = () =>
      run((bag) => {
        for (let i = 0; i < 1500; i++) bag.observe('size', 1, { i });
      });
    fill();
    const timer = setInterval(fill, 0);
    const { find } = await page().finally(() => clearInterval(timer));
    const values = (name, labels) => find(name, labels).map(({ value }) => value);
    assert.equal(values('size_count').length, 1500);
    assert.deepEqual(values('size_sum'), values('size_count'));
    assert.deepEqual(values('size_bucket', { le: '+Inf' }), values('size_count'));
  });
});

describe('names', () => {
  test('suffixes are added, never doubled, and a prefix spares the health metrics', async (t) => {
    const { run, page } = await setUp(t, { prefix: 'shop' });
    run((bag) => {
      bag.increment('a.b/c');
      bag.increment('jobs.total');
      bag.time('wait_seconds', () => {});
      bag.increment('db');
      bag.time('db', () => {});
    });
    const { total } = await page();
    const names = [
      'shop_a_b_c_total',
      'shop_jobs_total',
      'shop_wait_seconds_count',
      'shop_db_total',
      'shop_db_seconds_count',
      'reqstats_dropped_records_total',
    ];
    assert.deepEqual(
      names.map((name) => total(name)),
      [1, 1, 1, 1, 1, 0],
    );
  });

  for (const [title, record, kept] of [
    [
      'cache.hit and cache/hit',
      (bag) => [bag.increment('cache.hit'), bag.increment('cache/hit', 5)],
      'cache_hit_total',
    ],
    [
      'observation rows and gauge rows_count',
      (bag) => [bag.gauge('rows_count', 1), bag.observe('rows', 5)],
      'rows_count',
    ],
    [
      'counter jobs and gauge jobs',
      (bag) => [bag.increment('jobs'), bag.gauge('jobs', 5)],
      'jobs_total',
    ],
  ]) {
    test(`${title} are reported once, and the page stays valid`, async (t) => {
      const { run, page, codes } = await setUp(t);
      run(record);
      run(record);
      for (const { total } of [await page(), await page(OPEN_METRICS)]) {
        assert.deepEqual(
          [total(kept), total('reqstats_dropped_measurements_total')],
          [kept === 'rows_count' ? 1 : 2, 2],
        );
      }
      assert.deepEqual(codes(), ['NAME_CONFLICT']);
    });
  }
});

describe('the store', () => {
  test('buckets, describe and dropLabels', async (t) => {
    const { run, page } = await setUp(t, {
      buckets: [1000],
      dropLabels: ['userId', 'http_route'],
      describe: { size: { buckets: linearBuckets(0.1, 0.1, 3) } },
    });
    run((bag) => {
      for (const [userId, size] of [0.1, 0.25, 0.3, 9].entries())
        bag.observe('size', size, { userId });
      bag.observe('rows', 5);
    });
    const { find, total } = await page();
    const buckets = (name) => find(`${name}_bucket`).map(({ labels, value }) => [labels.le, value]);
    assert.deepEqual(buckets('size'), [
      ['0.1', 1],
      ['0.2', 1],
      ['0.3', 3],
      ['+Inf', 4],
    ]);
    assert.deepEqual(
      [total('size_sum'), buckets('job_duration_seconds')],
      [
        9.65,
        [
          ['1000', 1],
          ['+Inf', 1],
        ],
      ],
    );
    assert.deepEqual(
      buckets('rows')
        .map(([le]) => Number(le))
        .slice(0, -1),
      [0, ...exponentialBuckets(1, 4, 13)],
    );
  });

  test('a counter with initial is 0 before any request, and then the same series', async (t) => {
    const { run, page } = await setUp(t, {
      describe: { signups: { type: 'counter', initial: [{ http_route: 'job', planName: 'pro' }] } },
    });
    assert.equal((await page()).total('signups_total'), 0);
    run((bag) => bag.increment('signups', { plan_name: 'pro' }));
    assert.deepEqual(
      (await page()).find('signups_total').map(({ value }) => value),
      [1],
    );
  });

  test('the gauge written last wins, though its job ends first', async (t) => {
    const { run, page } = await setUp(t);
    const slow = run(async (bag) => [bag.gauge('depth', 1), await sleep(10)]);
    run((bag) => bag.gauge('depth', 2));
    await slow;
    assert.equal((await page()).total('depth'), 2);
  });

  test('a gauge older than gaugeTtlMs is gone, and frees its place', async (t) => {
    const { run, page, sink } = await setUp(t, { gaugeTtlMs: 60_000, maxSeries: 1 });
    run((bag) => bag.gauge('depth', 1, { q: 'a' }));
    assert.equal((await page()).total('depth'), 1);
    await step(61_000);
    assert.equal((await page()).total('depth'), undefined);
    run((bag) => bag.gauge('depth', 2, { q: 'b' }));
    await flush(sink);
    assert.equal((await page()).total('depth'), 2);
  });

  test('gauges functions that throw, hang or give no number are reported, and the rest is served', async (t) => {
    const gauges = {
      throws: () => assert.fail('no'),
      hangs: () => new Promise(() => {}),
      nan: () => Number.NaN,
      one: () => 1,
      many: async () => [{ value: 2, labels: { poolName: 'a' } }],
    };
    const { run, page, codes } = await setUp(t, { gauges });
    run(() => {});
    const { total } = await page();
    assert.deepEqual(
      [total('one'), total('many', { pool_name: 'a' }), total('throws'), total('nan')],
      [1, 2, undefined, undefined],
    );
    assert.deepEqual(codes(), Array(3).fill('CALLBACK_FAILED'));
  });

  test('a user id as a label is folded, reported once, and totals stay right by route', async (t) => {
    const { run, page, codes } = await setUp(t);
    for (let user = 0; user < 5000; user++)
      run((bag) => bag.increment('n', { user }), `r${user % 2}`);
    const { find, total } = await page();
    assert.deepEqual(
      [
        find('n_total').length,
        total('n_total', { http_route: 'r0' }),
        total('n_total', { http_route: 'r1' }),
      ],
      [2002, 2500, 2500],
    );
    assert.deepEqual(
      [
        total('n_total', { overflow: 'true' }),
        total('reqstats_folded_measurements_total'),
        codes(),
      ],
      [3000, 3000, ['LIMIT_EXCEEDED']],
    );
  });

  test('beyond as many folded series again there is one last; excess gauges are dropped', async (t) => {
    const { run, page } = await setUp(t, { maxSeries: 3 });
    for (let i = 0; i < 10; i++) run((bag) => bag.gauge('g', 1, { i }), `r${i}`);
    const { find, total } = await page();
    const series = find('job_duration_seconds_count');
    assert.deepEqual(
      [series.length, series[3].labels, series[6]],
      [
        7,
        { http_route: 'r3', outcome: 'ok', overflow: 'true' },
        {
          name: 'job_duration_seconds_count',
          labels: { overflow: 'true' },
          value: 4,
          exemplar: undefined,
        },
      ],
    );
    assert.deepEqual([total('g'), total('reqstats_dropped_measurements_total')], [3, 7]);
  });

  test('a user id in the name is capped, reported once, and counted', async (t) => {
    const { run, page, codes } = await setUp(t);
    run((bag) => {
      for (let user = 0; user < 1500; user++) bag.increment(`user.${user}`);
    });
    const { samples, total } = await page();
    assert.equal(samples.filter(({ name }) => name.startsWith('user_')).length, 1000);
    assert.deepEqual(
      [total('reqstats_dropped_measurements_total'), total('job_duration_seconds_count'), codes()],
      [500, 1, ['LIMIT_EXCEEDED']],
    );
  });

  test('maxTotalSeries folds across metrics', async (t) => {
    const { run, page, codes } = await setUp(t, { maxTotalSeries: 10 });
    run((bag) => {
      for (let i = 0; i < 50; i++) bag.increment(`m${i % 2}`, { i });
    });
    const { find, total } = await page();
    assert.deepEqual(
      [find('m0_total').length, total('m0_total'), total('m1_total'), codes()],
      [6, 25, 25, ['LIMIT_EXCEEDED']],
    );
  });

  test('recording mistakes are counted by code', async (t) => {
    const { run, page } = await setUp(t);
    run((bag) => [bag.increment('a b'), bag.increment('a b')]);
    const { total } = await page();
    assert.deepEqual(
      ['ILLEGAL_METRIC_NAME', 'SINK_FAILED'].map((code) =>
        total('reqstats_errors_total', { code }),
      ),
      [2, 0],
    );
  });

  test('bad options throw at once', () => {
    for (const [options, message] of [
      [{ buckets: [2, 1] }, /rising order/],
      [{ prefix: '9' }, /prefix must be/],
      [{ describe: { 'a b': {} } }, /not a legal metric name/],
      [{ describe: { a: { initial: [{}] } } }, /needs a type/],
      [{ describe: { a: { type: 'counter', initial: [{ le: 1 }] } } }, /reserved/],
      [{ describe: { a: { hlep: 'x' } } }, /unknown option "hlep"/],
      [{ gauges: { a: 1 } }, /must be a function/],
      [{ host: '0.0.0.0' }, /needs a port/],
      [{ registry: {} }, /Registry/],
    ]) {
      assert.throws(() => prometheus(options), { code: 'INVALID_CONFIG', message });
    }
    assert.throws(() => exponentialBuckets(1, 1, 3), { code: 'INVALID_CONFIG' });
  });
});

const clients = { 'prom-client': promClient, ...more.promClients };

for (const [name, { Registry, Counter, Gauge, Histogram }] of Object.entries(clients)) {
  describe(`a registry of ${name}`, () => {
    const lines = ({ samples }) =>
      samples
        .map(({ name, labels, value }) =>
          JSON.stringify([name, Object.entries(labels).sort(), value]),
        )
        .sort();

    for (const contentType of [
      Registry.PROMETHEUS_CONTENT_TYPE,
      Registry.OPENMETRICS_CONTENT_TYPE,
    ]) {
      test(`renders the same samples as the page, as ${contentType.split(';')[0]}`, async (t) => {
        const registry = new Registry(contentType);
        registry.setDefaultLabels({ app: 'shop' });
        new Counter({ name: 'own_total', help: 'h', registers: [registry] }).inc(4);
        new Histogram({
          name: 'own_size',
          help: 'h',
          labelNames: ['a'],
          registers: [registry],
        }).observe({ a: 1 }, 2);
        const { run, page, sink } = await setUp(t, { registry, gauges: { pool: () => 3 } });
        run((bag) => [
          bag.increment('n', { a: '"1"' }),
          bag.increment('n', { b: 2 }),
          bag.gauge('g', 1),
        ]);
        await flush(sink);
        for (let i = 0; i < 2; i++)
          assert.deepEqual(lines(parsePage(await registry.metrics())), lines(await page()));
        assert.deepEqual(
          [(await page()).total('n_total', { app: 'shop' }), (await page()).total('own_total')],
          [2, 4],
        );
        assert.ok((await registry.getMetricsAsJSON()).every(({ aggregator }) => aggregator));
        registry.resetMetrics();
        assert.equal((await page()).total('n_total'), undefined);
        assert.equal(sink.registry, registry);
      });
    }

    test("process metrics have all that Grafana's dashboard for Node asks for, also beside the app's own", async (t) => {
      const own = new Registry();
      promClient.collectDefaultMetrics({ register: own });
      for (const registry of [new Registry(), own]) {
        const { total } = await (await setUp(t, { registry, processMetrics: true })).page();
        for (const name of [
          'active_handles_total',
          'active_requests_total',
          'eventloop_utilization_ratio',
        ])
          assert.ok(total(`nodejs_${name}`) >= 0, name);
      }
    });

    test('two sinks share it, with process metrics and other buckets, and nothing is lost', async (t) => {
      const registry = new Registry();
      const both = [
        await setUp(t, { registry, processMetrics: true }),
        await setUp(t, { registry, processMetrics: true, buckets: [7] }),
      ];
      for (const { run } of both) run((bag) => bag.increment('n'));
      for (const { total } of [
        await both[0].page(),
        await both[1].page(),
        parsePage(await registry.metrics()),
      ]) {
        assert.deepEqual(
          [
            total('n_total'),
            total('job_duration_seconds_bucket', { le: '7.5' }),
            total('process_cpu_seconds_total') > 0,
          ],
          [2, 2, true],
        );
      }
      assert.deepEqual(
        both.flatMap(({ errors }) => errors),
        [],
      );
    });

    test("the app's metrics are served, and a clash or a failing collector is reported", async (t) => {
      const registry = new Registry();
      new Counter({ name: 'orders_total', help: 'h', registers: [registry] }).inc(9);
      new Counter({ name: 'legacy', help: 'h', registers: [registry] }).inc(1);
      new Gauge({
        name: 'broken',
        help: 'h',
        registers: [registry],
        collect: () => assert.fail('no'),
      });
      const { run, sink, codes } = await setUp(t, { registry });
      run((bag) => [bag.increment('orders'), bag.increment('fine'), bag.observe('rows', 1)]);
      await flush(sink);
      new Gauge({ name: 'rows_count', help: 'h', registers: [registry] }).set(5);
      const { total } = await pageOf(t, sink, OPEN_METRICS);
      assert.deepEqual(
        ['orders_total', 'legacy', 'fine_total', 'rows_count'].map((each) => total(each)),
        [9, 1, 1, 5],
      );
      assert.deepEqual(codes(), ['NAME_CONFLICT', 'CALLBACK_FAILED', 'NAME_CONFLICT']);
    });
  });
}

test('the format follows the weights in Accept', async (t) => {
  const { url } = await setUp(t);
  const open = 'application/openmetrics-text;version=1.0.0';
  const formats = {};
  for (const accept of [
    `${open};q=0.5,text/plain`,
    `${open};q=0`,
    `${open};q=0.3,*/*;q=0.4`,
    '*/*',
    `text/plain;q=0.4,${open};q=0.5`,
    `${open},*/*`,
  ])
    formats[accept] = (await send(`${url}/metrics`, { headers: { accept } })).text.endsWith(
      '# EOF\n',
    );
  assert.deepEqual(Object.values(formats), [false, false, false, false, true, true]);
});
