// Counters never fall or double, however sinks, fan-outs and registries are shared.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import promClient from 'prom-client';
import { adjustGauge, background, close, flush, increment, track } from 'reqstats';
import { metrics } from 'reqstats/express';
import { fanout, memory, prometheus } from 'reqstats/sinks';
import { step as stepClock } from '../support/clock.js';
import { collectErrors, listen, runsOf, send, sum } from '../support/common.js';
import { frameworks, onExpress, serve } from '../support/frameworks.js';
import { pageOf, parsePage } from '../support/scrape.js';

const { Counter, Registry } = promClient;
const quiet = { onError() {} };
const count = (sink, name = 'n', labels) =>
  track(sink, 'job', (bag) => bag.increment(name, labels), quiet);
const rendered = async (registry) => parsePage(await registry.metrics());

for (const framework of frameworks) {
  for (const [how, arrange] of Object.entries({
    'alone, then in a fan-out': (a, b) => [a, fanout(a, b)],
    'in a fan-out, then alone': (a, b) => [fanout(a, b), a],
    'in two fan-outs': (a, b) => [fanout(a, memory()), fanout(b, a)],
    'twice in one fan-out': (a, b) => Array(2).fill(fanout(a, fanout(a, b))),
  })) {
    test(`${framework.name}: a sink that is mounted ${how} counts once`, async (t) => {
      const [a, b] = [prometheus(), prometheus({ path: '/b' })];
      const [first, second] = arrange(a, b);
      const options = { timeRequests: true, ...quiet };
      let active;
      const handler = async () => {
        increment('n');
        active = (await pageOf(t, a)).total('http_server_active_requests');
      };
      const app = await serve(t, framework, (router) => router.get('/', handler), {
        ...options,
        sink: first,
        after: [framework.metrics(second, options)],
      });
      for (let i = 0; i < 3; i++) await app.get('/');
      await Promise.all([flush(first), flush(second)]);
      assert.deepEqual(
        [
          (await pageOf(t, a)).total('n_total'),
          (await rendered(b.registry)).total('n_total'),
          active,
        ],
        [3, 3, 1],
      );
    });
  }
}

test('the error counter neither falls nor doubles as a sink joins fan-outs', async (t) => {
  const sink = prometheus();
  const seen = [];
  for (const each of [sink, fanout(sink, memory()), fanout(sink, memory()), sink]) {
    count(each, 'a b');
    seen.push(
      (await pageOf(t, sink)).total('reqstats_errors_total', { code: 'ILLEGAL_METRIC_NAME' }),
    );
  }
  assert.deepEqual(seen, [1, 2, 3, 4]);
});

test('a sink that is wrapped, and given a host of its wrapper, shows its health counters', async (t) => {
  const inner = prometheus();
  const sink = { ...inner, open: (host) => inner.open({ ...host, vitals: () => host.vitals() }) };
  for (const expected of [1, 2]) {
    track(sink, 'job', (bag) => bag.finishTimer('t'), quiet);
    assert.equal(
      (await pageOf(t, sink)).total('reqstats_errors_total', { code: 'TIMER_NOT_STARTED' }),
      expected,
    );
  }
});

describe('a shared registry', () => {
  test('sinks that are closed and made again keep counters rising, and show a gauge once', async (t) => {
    t.mock.method(console, 'warn', () => {});
    const registry = new Registry();
    adjustGauge('sockets', 4);
    adjustGauge('a b', 1);
    for (let i = 1; i <= 120; i++) {
      const sink = prometheus({ registry, gauges: { pool: () => 10 } });
      count(sink);
      count(sink, 'a b');
      await flush(sink);
      for (const { total } of i <= 12 || i === 120
        ? [await pageOf(t, sink), await rendered(registry)]
        : []) {
        assert.deepEqual(
          [
            total('n_total'),
            total('job_duration_seconds_count'),
            total('pool'),
            total('sockets'),
            total('reqstats_errors_total', { code: 'ILLEGAL_METRIC_NAME' }),
          ],
          [i, 2 * i, 10, 4, i + 1],
        );
      }
      await close(sink);
    }
  });

  test('two open sinks show a level, and the health that they share, once', async (t) => {
    const registry = new Registry();
    const [a, b] = [prometheus({ registry }), prometheus({ registry, path: '/b', prefix: 'b' })];
    adjustGauge('rooms', 2);
    count(prometheus({ registry }));
    count(fanout(a, b, { write: () => assert.fail('down') }));
    const { total } = await pageOf(t, a);
    assert.deepEqual(
      [total('rooms'), total('b_rooms'), total('reqstats_dropped_records_total')],
      [2, 2, 1],
    );
  });

  test('after clear() the metrics are served again, and have not fallen', async () => {
    const sink = prometheus({ processMetrics: true });
    for (const expected of [1, 2, 3]) {
      count(sink);
      await flush(sink);
      const { total } = await rendered(sink.registry);
      assert.deepEqual(
        [total('n_total'), total('process_cpu_seconds_total') > 0],
        [expected, true],
      );
      sink.registry.clear();
    }
  });

  test('a merge at start-up has the built-in and described metrics, and the app keeps its names', async (t) => {
    const sink = prometheus({ describe: { signups: { help: 'Sign-ups.' }, db: { buckets: [1] } } });
    const own = new Registry();
    new Counter({ name: 'job_duration_seconds', help: 'h', registers: [own, sink.registry] }).inc(
      7,
    );
    const other = new Registry();
    new Counter({ name: 'other_total', help: 'h', registers: [other] }).inc(2);
    const merged = Registry.merge([other, sink.registry]);
    const handler = ({ bag }) => bag.time('db', () => bag.increment('signups'));
    await (
      await serve(t, onExpress, (router) => router.get('/', handler), {
        sink,
        timeRequests: true,
      })
    ).get('/');
    await flush(sink);
    const names = [
      'http_server_request_duration_seconds_count',
      'http_server_active_requests',
      'signups_total',
      'db_seconds_count',
      'reqstats_dropped_records_total',
      'job_duration_seconds',
    ];
    for (const registry of [merged, sink.registry]) {
      const { total } = await rendered(registry);
      assert.deepEqual(
        names.map((name) => total(name)),
        [1, 0, 1, 1, 0, 7],
      );
    }
  });
});

describe('at the limits', () => {
  test('failures stay visible when both series limits are passed', async (t) => {
    const sink = prometheus({ maxSeries: 2 });
    const handler = ({ bag, req, res }) => {
      bag.setRoute(req.url);
      if (req.url.includes('cut')) return new Promise(() => res.write('x', () => res.destroy()));
      return bag.time('db', () => (req.url.includes('fail') ? assert.fail('no') : 'ok'));
    };
    const app = await serve(t, onExpress, (router) => router.get('/:id', handler), {
      sink,
      timeRequests: true,
    });
    for (const path of ['/a', '/b', '/c', '/d', '/e', '/fail1', '/fail2', '/cut'])
      await app.get(path).catch(() => {});
    await close(sink);
    const { total } = await pageOf(t, sink);
    const requests = (labels) => total('http_server_request_duration_seconds_count', labels);
    assert.deepEqual(
      [
        requests(),
        requests({ http_response_status_code: '500' }),
        requests({ error_type: 'server_closed' }),
        total('db_seconds_count', { outcome: 'error' }),
      ],
      [8, 2, 1, 2],
    );
  });

  test('folded series are bounded over all metrics too', async (t) => {
    const sink = prometheus({ maxTotalSeries: 4, maxSeries: 100 });
    for (let i = 0; i < 50; i++) track(sink, `r${i}`, () => {}, quiet);
    const { find, total } = await pageOf(t, sink);
    assert.deepEqual(
      [find('job_duration_seconds_count').length, total('job_duration_seconds_count')],
      [9, 50],
    );
  });

  for (const limit of [{ maxTotalSeries: 5 }, { maxMetrics: 5 }]) {
    test(`gauges that were named at set-up keep their place past ${Object.keys(limit)}`, async (t) => {
      const sink = prometheus({
        ...limit,
        gauges: { pool: () => 3 },
        describe: { depth: { help: 'h' } },
      });
      const record = (bag) => {
        for (let i = 0; i < 20; i++) bag.increment(`n${i}`);
        bag.gauge('depth', 7);
        bag.gauge('other', 1);
      };
      track(sink, 'job', record, quiet);
      adjustGauge('level', limit.maxMetrics ? 0 : 1);
      await flush(sink);
      const { total } = await pageOf(t, sink);
      assert.deepEqual(
        ['pool', 'depth', 'level', 'other'].map((name) => total(name)),
        [3, 7, 1, undefined],
      );
    });
  }
});

describe('seriesTtlMs', () => {
  test('frees the place of a series, which returns at zero; initial and written series stay', async (t) => {
    const { onError, errors } = collectErrors();
    const sink = prometheus({
      seriesTtlMs: 600_000,
      maxSeries: 3,
      describe: { n: { type: 'counter', initial: [{ http_route: 'job' }] } },
    });
    const record = (version) =>
      track(
        sink,
        'job',
        (bag) => [
          bag.increment('n', { version }),
          bag.gauge('g', 1, { version }),
          bag.observe('o', 1, { version }),
        ],
        { onError },
      );
    const versions = async (name) =>
      (await pageOf(t, sink))
        .find(name)
        .map(({ labels, value }) => `${labels.version}=${value}`)
        .sort();
    for (const version of ['old', 'old', 'kept']) record(version);
    assert.deepEqual(await versions('n_total'), ['kept=1', 'old=2', 'undefined=0']);
    for (let i = 0; i < 4; i++) {
      await stepClock(200_000);
      record('kept');
      await flush(sink);
    }
    record('new');
    assert.deepEqual(
      [await versions('n_total'), await versions('o_count'), await versions('g')],
      [
        ['kept=5', 'new=1', 'undefined=0'],
        ['kept=5', 'new=1'],
        ['kept=1', 'new=1'],
      ],
    );
    await stepClock(650_000);
    record('old');
    assert.deepEqual([await versions('n_total'), errors], [['old=1', 'undefined=0'], []]);
  });

  test('health counters and gauges that are read stay, a gauge goes quietly, and gaugeTtlMs takes no counter', async (t) => {
    for (const [limit, counter] of [
      ['seriesTtlMs', undefined],
      ['gaugeTtlMs', 1],
    ]) {
      const { onError, codes } = collectErrors();
      const sink = prometheus({ [limit]: 300_000, gauges: { pool: () => 3 } });
      const bag = track(
        sink,
        'job',
        (given) => [given.increment('n'), given.finishTimer('t'), given][2],
        { onError },
      );
      await pageOf(t, sink);
      bag.gauge('late', 1);
      await flush(sink);
      await stepClock(400_000);
      const { total } = await pageOf(t, sink);
      assert.deepEqual(
        [
          total('n_total'),
          total('late'),
          total('pool'),
          total('reqstats_errors_total', { code: 'TIMER_NOT_STARTED' }),
          codes(),
        ],
        [counter, undefined, 3, 1, ['TIMER_NOT_STARTED']],
      );
    }
  });

  test('counts that expire before any scrape are reported, once', async (t) => {
    const { onError, errors } = collectErrors();
    const sink = prometheus({ seriesTtlMs: 20_000 });
    track(sink, 'job', (bag) => bag.increment('n'), { onError });
    await flush(sink);
    await stepClock(40_000);
    assert.equal((await pageOf(t, sink)).total('n_total'), undefined);
    assert.deepEqual(
      errors.map(({ message }) => /expired before/.test(message)),
      [true],
    );
  });
});

test('in any history of mounts, fan-outs, faults, flushes and closes, delivered plus dropped is recorded', async (t) => {
  const SINKS = 3;
  const leaf = fc.nat(SINKS - 1);
  const target = fc.uniqueArray(leaf, { minLength: 1 });
  const step = fc.oneof(
    {
      weight: 3,
      arbitrary: fc.record({ job: target, jobs: fc.constantFrom(1, 2, 200), isLate: fc.boolean() }),
    },
    {
      weight: 3,
      arbitrary: fc.record({ request: fc.array(target, { minLength: 1, maxLength: 3 }) }),
    },
    {
      weight: 2,
      arbitrary: fc.record({
        leaf,
        fault: fc.constantFrom('none', 'throws', 'rejects', 'slow', 'hangs'),
      }),
    },
    fc.record({ flush: target }),
    fc.record({ close: target }),
  );
  let handle;
  const url = await listen(t, (req, res) => handle(req, res));
  const seen = { delivered: 0, dropped: 0 };
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 14 }), async (steps) => {
      const leaves = Array.from({ length: SINKS }, () => ({
        fault: 'none',
        delivered: [],
        open(host) {
          this.host = host;
        },
        write(records) {
          if (this.fault === 'throws') throw new Error('down');
          if (this.fault === 'rejects') return Promise.reject(new Error('down'));
          if (this.fault === 'hangs') return new Promise(() => {});
          this.delivered.push(...records.map(({ id, part }) => `${id} ${part}`));
          return this.fault === 'slow' ? new Promise(setImmediate) : undefined;
        },
      }));
      // One fan-out of all makes each sink show the losses of all.
      const everything = fanout(...leaves);
      track(everything, 'first', () => {}, quiet);
      const fanouts = [];
      const sinkOf = (ids) =>
        ids.length > 1
          ? fanouts[fanouts.push(fanout(...ids.map((i) => leaves[i]))) - 1]
          : leaves[ids[0]];
      let recorded = SINKS;
      for (const each of steps) {
        if (each.fault) leaves[each.leaf].fault = each.fault;
        if (each.flush) await flush(sinkOf(each.flush), { timeoutMs: 5 });
        if (each.close) await close(sinkOf(each.close), { timeoutMs: 5 });
        const sink = each.job && sinkOf(each.job);
        for (let i = 0; i < (each.jobs ?? 0); i++) {
          const bag = track(sink, 'job', (given) => given, quiet);
          if (each.isLate) bag.increment('late');
          recorded += each.job.length * (each.isLate ? 2 : 1);
        }
        if (!each.request) continue;
        const chain = each.request.map((ids) => metrics(sinkOf(ids), quiet));
        const ended = new Promise((resolve) => {
          handle = (req, res) =>
            chain.reduceRight(
              (next, mount) => () => mount(req, res, next),
              () => res.on('close', resolve).end(),
            )();
        });
        await Promise.all([send(url), ended]);
        recorded += new Set(each.request.flat()).size;
      }
      await Promise.all([everything, ...fanouts].map((sink) => flush(sink, { timeoutMs: 5 })));
      await close(everything, { timeoutMs: 20 });
      const dropped = leaves[0].host
        .vitals()
        .counters.find(({ name }) => name === 'reqstats.dropped_records').value;
      const delivered = sum(leaves, (each) => new Set(each.delivered).size);
      assert.deepEqual(
        [delivered + dropped, sum(leaves, (each) => each.delivered.length)],
        [recorded, delivered],
      );
      seen.delivered += delivered;
      seen.dropped += dropped;
    }),
    runsOf(120),
  );
  assert.ok(seen.delivered > 1000 && seen.dropped > 1000, JSON.stringify(seen));
});

// Last, since the background bag stays for the rest of the process.
test('a sink that is given to background alone and in a fan-out counts once', async () => {
  const [a, b] = [memory(), memory()];
  const both = fanout(a, b);
  for (const sink of [a, both]) background(sink);
  increment('n');
  await close(both);
  assert.deepEqual(
    [a, b].map(({ records }) => records.length),
    [1, 1],
  );
});
