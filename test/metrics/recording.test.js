import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import * as api from 'reqstats';
import { memory } from 'reqstats/sinks';
import { collectErrors, runScript, runsOf, SEED, sleep, sum } from '../support/common.js';
import { adapters, serve } from '../support/frameworks.js';

const { flush, MetricsError, track } = api;
const names = (list) => list.map(({ name }) => name);
const named = (list, name) => list.find((each) => each.name === name);

/** Runs a job and gives what it recorded, without its route label or its own timer. */
async function job(fn, options) {
  const sink = memory();
  const problems = collectErrors();
  await track(sink, 'job', fn, { onError: problems.onError, routeLabel: false, ...options });
  await flush(sink);
  const all = (key) => sink.records.flatMap((record) => record[key]);
  const timers = all('timers').filter(({ id }) => id !== 0);
  return {
    ...problems,
    records: sink.records,
    details: sink.records.at(-1).details,
    counters: all('counters'),
    gauges: all('gauges'),
    observations: all('observations'),
    timers,
  };
}

for (const framework of adapters) {
  describe(framework.name, () => {
    for (const way of ['bag methods', 'free functions']) {
      test(`${way} fill a record whose labels are complete`, async (t) => {
        const app = await serve(
          t,
          framework,
          (router) =>
            router.get('/users/:id', async ({ bag }) => {
              const m = way === 'bag methods' ? bag : api;
              assert.equal(api.current(), bag);
              m.increment('views', 3, { plan: 'pro' });
              m.increment('views', { plan: 'pro' });
              m.decrement('views', { plan: 'pro' });
              m.gauge('depth', 7, { queue: 'mail' });
              m.observe('rows', 12);
              await m.time('db', async () => {
                await sleep(5);
                m.startTimer('parse');
                m.finishTimer('parse', { format: 'json' });
              });
              m.stage('render');
              m.label({ tenant: 'acme' });
              m.annotate({ userId: 42 });
            }),
          { timeRequests: true, labels: { region: 'eu' } },
        );
        const before = Date.now();
        const record = await app.recordOf('/users/42?x=1');
        const labels = { region: 'eu', tenant: 'acme', http_route: '/users/:id' };
        assert.deepEqual(record.counters, [
          { name: 'views', value: 3, labels: { ...labels, plan: 'pro' } },
        ]);
        assert.deepEqual(record.observations, [{ name: 'rows', value: 12, labels }]);
        assert.deepEqual(record.gauges[0].labels, { region: 'eu', queue: 'mail' });
        const [parse, db, render, whole] = record.timers;
        assert.deepEqual(parse.labels, { ...labels, outcome: 'ok', format: 'json' });
        assert.deepEqual(
          [parse.parentId, parse.path, db.parentId, render.outcome],
          [db.id, ['db'], whole.id, 'ok'],
        );
        assert.equal(whole.name, 'http.server.request.duration');
        assert.deepEqual(whole.labels, {
          ...labels,
          http_request_method: 'GET',
          http_response_status_code: '200',
        });
        assert.ok(db.durationMs >= 3 && db.startMs + db.durationMs <= record.durationMs);
        assert.ok(record.startedAt >= before && record.startedAt <= Date.now());
        const { part, kind, route, method, status, aborted, details, trace } = record;
        assert.deepEqual(
          { part, kind, route, method, status, aborted, details, trace },
          {
            part: 'main',
            kind: 'request',
            route: '/users/:id',
            method: 'GET',
            status: 200,
            aborted: false,
            details: { userId: 42 },
            trace: null,
          },
        );
        assert.deepEqual(JSON.parse(JSON.stringify(record)), record);
        assert.deepEqual(app.errors, []);
      });
    }

    test('each mistake is reported, while the request and its good metric go on', async (t) => {
      const app = await serve(t, framework, (router) =>
        router.get('/', ({ bag }) => {
          bag.observe('a', Number.NaN);
          bag.gauge('b', undefined);
          bag.increment('c', -1);
          bag.increment('d', '2');
          bag.finishTimer('never');
          bag.increment('no spaces');
          bag.setRoute(42);
          bag.increment('good');
        }),
      );
      const record = await app.recordOf('/');
      assert.deepEqual(
        [record.status, names(record.counters), record.gauges, record.observations],
        [200, ['good'], [], []],
      );
      assert.deepEqual(app.codes(), [
        ...Array(4).fill('ILLEGAL_VALUE'),
        'TIMER_NOT_STARTED',
        'ILLEGAL_METRIC_NAME',
        'ILLEGAL_VALUE',
      ]);
      assert.ok(app.errors.every((error) => error instanceof MetricsError));
    });

    test('open timers end as unfinished, and later work arrives in late records', async (t) => {
      let finishWork;
      const app = await serve(t, framework, (router) =>
        router.get('/', ({ bag }) => {
          const forgotten = bag.startTimer('forgotten');
          bag
            .time(
              'slow',
              () =>
                new Promise((resolve) => {
                  finishWork = resolve;
                }),
            )
            .then(() => {
              forgotten.finish();
              api.finishTimer('forgotten');
              api.increment('after');
              api.startTimer('afterwards').finish();
            });
        }),
      );
      const main = await app.recordOf('/');
      assert.deepEqual(
        main.timers.map(({ name, outcome }) => [name, outcome]),
        [['forgotten', 'unfinished']],
      );
      await sleep(30);
      finishWork();
      await sleep(1);
      const [, late] = await app.records(2);
      assert.deepEqual([late.part, late.id, late.route, late.status], ['late', main.id, '/', 200]);
      assert.deepEqual(
        [names(late.counters), names(late.timers)],
        [['after'], ['slow', 'afterwards']],
      );
      assert.ok(late.timers[0].durationMs >= 25);
      assert.deepEqual(app.errors, []);
    });
  });
}

describe('counters and gauges', () => {
  test('decrement stops at zero and says so, but forgives rounding', async () => {
    const { counters, codes } = await job((bag) => {
      bag.increment('a', 2);
      bag.decrement('a', 5);
      bag.increment('b', 0.3);
      bag.decrement('b', 0.1);
      bag.decrement('b', 0.2);
    });
    assert.deepEqual([counters.map(({ value }) => value), codes()], [[0, 0], ['ILLEGAL_VALUE']]);
  });

  test('many counters in one bag each keep one entry', async () => {
    const { counters } = await job((bag) => {
      for (let i = 0; i < 300; i++) bag.increment(`c${i % 10}`, { shard: i % 3 });
    });
    assert.deepEqual(
      counters.map(({ value }) => value),
      Array(30).fill(10),
    );
  });
});

describe('timers', () => {
  test('time returns results, rethrows the same error, and names it', async () => {
    const error = new RangeError('no');
    const { timers } = await job(async (bag) => {
      assert.equal(
        bag.time('sync', () => 1),
        1,
      );
      assert.equal(await bag.time('async', async () => 2), 2);
      assert.throws(
        () =>
          bag.time('throws', () => {
            throw error;
          }),
        (thrown) => thrown === error,
      );
      await assert.rejects(bag.time('rejects', () => Promise.reject(undefined)));
      bag.time('own', (timer) => timer.label({ outcome: 'miss' }));
    });
    assert.deepEqual(
      timers.map(({ outcome, labels }) => [outcome, labels.outcome, labels.error_type]),
      [
        ['ok', 'ok', undefined],
        ['ok', 'ok', undefined],
        ['error', 'error', 'RangeError'],
        ['error', 'error', '_OTHER'],
        ['miss', 'miss', undefined],
      ],
    );
  });

  test('a query builder, which runs each time it is awaited, runs once', async () => {
    let runs = 0;
    // biome-ignore lint/suspicious/noThenProperty: a thenable is the subject of the test
    const builder = { then: (resolve) => resolve(++runs) };
    await job(async (bag) => assert.equal(await bag.time('db', () => builder), 1));
    assert.equal(runs, 1);
  });

  test('children keep their parents under Promise.all, and overlap counts once in self time', async () => {
    const branch = (name) =>
      api.time(name, async () => {
        await sleep(5);
        await api.time(`${name}.child`, () => sleep(20));
      });
    const { timers } = await job(() =>
      api.time('all', () => Promise.all([branch('a'), branch('b')])),
    );
    assert.deepEqual(named(timers, 'a.child').path, ['all', 'a']);
    assert.equal(named(timers, 'b.child').parentId, named(timers, 'b').id);
    const [all, a, b] = ['all', 'a', 'b'].map((name) => named(timers, name));
    const covered = Math.max(a.startMs + a.durationMs, b.startMs + b.durationMs) - a.startMs;
    assert.ok(Math.abs(all.selfMs - (all.durationMs - covered)) < 1e-6);
  });

  test('finishTimer takes the latest of a name, and a handle finishes once', async () => {
    const { timers } = await job((bag) => {
      const first = bag.startTimer('t', { n: 1 });
      bag.startTimer('t', { n: 2 });
      bag.finishTimer('t');
      first.startTimer('child').finish();
      first.finish();
      const { elapsedMs } = first;
      first.finish({ n: 9 });
      assert.equal(first.elapsedMs, elapsedMs);
    });
    assert.deepEqual(
      timers.map(({ labels, path }) => [labels.n, path]),
      [
        ['2', []],
        [undefined, ['t']],
        ['1', []],
      ],
    );
  });

  test('stages follow one another', async () => {
    const {
      timers: [a, b],
    } = await job(async (bag) => {
      bag.stage('a');
      await sleep(2);
      bag.stage('b');
    });
    assert.deepEqual([a.name, a.outcome, b.name, b.outcome], ['a', 'ok', 'b', 'ok']);
    assert.ok(a.startMs + a.durationMs <= b.startMs + 1e-6);
  });

  test('beyond 10,000 open timers the oldest end, with one report and none lost', async () => {
    const { timers, codes } = await job((bag) => {
      for (let i = 0; i < 25_000; i++) bag.startTimer('leak');
    });
    assert.deepEqual([timers.length, codes()], [25_000, ['LIMIT_EXCEEDED']]);
  });

  test('progress counts, and prints at 1 to 9, 10 to 90, 100 …', async (t) => {
    const print = t.mock.method(console, 'error', () => {});
    const { counters } = await job(() => {
      const rows = api.progress('rows');
      for (let i = 0; i < 250; i++) rows.tick();
      rows.done();
      rows.done();
    });
    const lines = print.mock.calls.map((call) => call.arguments[0]);
    const steps = [1, 2, 3, 4, 5, 6, 7, 8, 9];
    assert.deepEqual(
      lines.map((line) => Number(/\d+/.exec(line))),
      [...steps, ...steps.map((n) => n * 10), 100, 200, 250],
    );
    assert.match(lines.at(-1), /^rows: 250 done in [\d.]+ s, [\d.]+ ms each$/);
    assert.equal(sum(counters), 250);
  });
});

describe('names', () => {
  const isLegal = (name) => {
    const kinds = [...name]
      .map((c) =>
        /[a-zA-Z]/.test(c)
          ? 'L'
          : /[0-9]/.test(c)
            ? 'D'
            : c === '_'
              ? 'U'
              : './'.includes(c)
                ? 'S'
                : 'X',
      )
      .join('');
    return (
      kinds[0] === 'L' &&
      'LD'.includes(kinds.at(-1)) &&
      !kinds.includes('X') &&
      !kinds.includes('SS') &&
      name.length <= 150
    );
  };

  test('a name is recorded exactly if it follows the rule', async () => {
    const name = fc.oneof(
      fc.string({ unit: fc.constantFrom(...'aaZZ09_./- é\n'), maxLength: 6 }),
      fc.integer({ min: 148, max: 152 }).map((length) => 'a'.repeat(length)),
    );
    await fc.assert(
      fc.asyncProperty(name, async (each) => {
        const { counters, codes } = await job((bag) => bag.increment(each));
        assert.deepEqual(
          [names(counters), codes()],
          isLegal(each) ? [[each], []] : [[], ['ILLEGAL_METRIC_NAME']],
        );
      }),
      { ...SEED, numRuns: 500 },
    );
  });

  test('no call throws, whatever it is given', async () => {
    const methods = [
      'increment',
      'decrement',
      'gauge',
      'observe',
      'time',
      'startTimer',
      'finishTimer',
      'stage',
      'progress',
      'label',
      'annotate',
      'setRoute',
    ];
    const hostile = new Proxy(
      {},
      {
        ownKeys() {
          throw new Error('no');
        },
        get() {
          throw new Error('no');
        },
      },
    );
    const anything = fc.oneof(
      fc.constantFrom('name', 1, Symbol('s'), null, undefined),
      fc.constant(0).map(() => hostile),
      fc.anything({
        withBigInt: true,
        withDate: true,
        withMap: true,
        withNullPrototype: true,
        withTypedArray: true,
      }),
    );
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...methods),
        fc.array(anything, { maxLength: 3 }),
        async (method, args) => {
          const { records } = await job((bag) => void bag[method](...args));
          assert.deepEqual(
            JSON.parse(JSON.stringify(records))[0].counters.length,
            records[0].counters.length,
          );
        },
      ),
      runsOf(1000),
    );
  });
});

describe('labels', () => {
  test('order, spelling and empty values make no second series', async () => {
    const { counters } = await job((bag) => {
      bag.increment('a', { userType: 'x', n: 1 });
      bag.increment('a', { n: '1', user_type: 'x', gone: '' });
      bag.increment('a', { 'user.type': 'x', N: 1, gone: null, also: undefined });
      bag.increment('b', { HTTPCode: true, userID: 1, 'x-y': 0 });
    });
    assert.deepEqual(counters, [
      { name: 'a', value: 3, labels: { user_type: 'x', n: '1' } },
      { name: 'b', value: 1, labels: { http_code: 'true', user_id: '1', x_y: '0' } },
    ]);
  });

  test('the call beats label(), which beats the option; labels are copied', async () => {
    const given = { c: 'call' };
    const { counters } = await job(
      (bag) => {
        bag.increment('n', given);
        given.c = 'changed';
        bag.label({ b: 'label', c: 'label' });
      },
      { labels: { a: 'option', b: 'option', c: 'option' } },
    );
    assert.deepEqual(counters[0].labels, { a: 'option', b: 'label', c: 'call' });
  });

  test('a bad label is reported each time and left out, and its measurement kept', async () => {
    const circular = {};
    circular.self = circular;
    const bad = {
      le: 1,
      __name__: 'x',
      overflow: 1,
      httpRoute: '/x',
      '1st': 1,
      [`k${'x'.repeat(100)}`]: 1,
      circular,
    };
    const { counters, codes } = await job((bag) => {
      bag.increment('n', { ...bad, good: 'yes' });
      bag.increment('n', { ...bad, good: 'yes' });
    });
    assert.deepEqual(
      [counters, codes()],
      [[{ name: 'n', value: 2, labels: { good: 'yes' } }], Array(14).fill('ILLEGAL_LABEL')],
    );
  });

  test('a long value is cut between characters, and a lone surrogate mended', async () => {
    const { counters, codes } = await job((bag) =>
      bag.increment('n', { long: `a${'😀'.repeat(1e6)}`, lone: 'a\ud800' }),
    );
    assert.deepEqual(
      [counters[0].labels, codes()],
      [{ long: `a${'😀'.repeat(255)}`, lone: 'a\ufffd' }, ['LIMIT_EXCEEDED']],
    );
  });

  test('a call keeps its first 24 labels', async () => {
    const many = Object.fromEntries(Array.from({ length: 1000 }, (_, i) => [`k${i}`, i]));
    const { counters, codes } = await job((bag) => bag.increment('n', many));
    assert.deepEqual([Object.keys(counters[0].labels).length, codes()], [24, ['LIMIT_EXCEEDED']]);
  });

  test('the label cache is bounded in characters, also by values that were cut', async () => {
    const { errors } = await job((bag) => {
      for (let i = 0; i < 5000; i++) bag.label({ text: `${i}${'x'.repeat(2000)}` });
      bag.label({ text: 'short' });
    });
    const at = errors.findIndex(({ message }) => message.includes('cache of label sets'));
    assert.ok(at > 3000 && at < 4000, `reported at ${at}`);
  });

  test('a full label cache is reported once, and changes no number', async () => {
    const { counters, errors } = await job((bag) => {
      for (let i = 0; i < 40_000; i++) bag.increment('n', { user: i });
      bag.increment('last', { a: 1, b: 2 });
      bag.increment('last', { b: 2, a: 1 });
    });
    assert.equal(new Set(counters.map(({ labels }) => labels.user)).size, 40_001);
    assert.deepEqual(counters.at(-1), { name: 'last', value: 2, labels: { a: '1', b: '2' } });
    assert.deepEqual(
      errors.map(({ message }) => /cache of label sets.*"user"/.test(message)),
      [true],
    );
  });
});

describe('annotate', () => {
  test('makes details safe for JSON', async () => {
    const circular = { n: 1 };
    circular.self = circular;
    const { details, codes } = await job((bag) => {
      bag.annotate({
        circular,
        big: 5n,
        when: new Date(0),
        error: new TypeError('x'),
        bytes: Buffer.alloc(9),
        nan: Number.NaN,
        none: undefined,
      });
      bag.annotate(JSON.parse('{"__proto__": 1, "set": 0}'));
      bag.annotate({ set: new Set([1]) });
      circular.n = 2;
    });
    assert.equal(
      JSON.stringify(details),
      '{"circular":{"n":1,"self":"[circular]"},"big":"5","when":"1970-01-01T00:00:00.000Z","error":{"name":"TypeError","message":"x"},"bytes":"[9 bytes]","nan":"NaN","__proto__":1,"set":[1]}',
    );
    assert.deepEqual(codes(), []);
  });

  test('reads a bounded part of a huge value', async () => {
    let reads = 0;
    const endless = () => ({
      get a() {
        reads++;
        return endless();
      },
      get b() {
        reads++;
        return Array(1e6).fill(endless());
      },
    });
    const { details, codes } = await job((bag) =>
      bag.annotate({ endless: endless(), text: 'x'.repeat(1e8), sparse: new Array(1e9) }),
    );
    assert.ok(reads < 1000 && JSON.stringify(details).length < 30_000);
    assert.deepEqual(codes(), ['LIMIT_EXCEEDED']);
  });

  test('keeps 50 keys', async () => {
    const { details } = await job((bag) => {
      for (let i = 0; i < 200; i++) bag.annotate({ [`k${i}`]: i, k0: i });
    });
    assert.deepEqual([Object.keys(details).length, details.k0], [50, 199]);
  });
});

describe('track', () => {
  test('gives a job a record, and passes on its result or error', async () => {
    const sink = memory();
    assert.equal(
      track(sink, 'sync', () => 1),
      1,
    );
    await assert.rejects(
      track(sink, 'mail', () => Promise.reject(new TypeError('no'))),
      TypeError,
    );
    await flush(sink);
    assert.deepEqual(
      sink.records.map(({ kind, method, status, aborted, timers }) => [
        kind,
        method,
        status,
        aborted,
        timers[0].name,
        timers[0].labels,
      ]),
      [
        ['job', null, null, false, 'job.duration', { http_route: 'sync', outcome: 'ok' }],
        [
          'job',
          null,
          null,
          false,
          'job.duration',
          { http_route: 'mail', outcome: 'error', error_type: 'TypeError' },
        ],
      ],
    );
    assert.notEqual(sink.records[0].id, sink.records[1].id);
  });

  test('hands over an early record at 10,000 samples', async () => {
    const { records, observations } = await job((bag) => {
      for (let i = 0; i < 25_000; i++) bag.observe('n', i);
    });
    assert.deepEqual(
      [records.map(({ part }) => part), observations.length],
      [['early', 'early', 'main'], 25_000],
    );
  });

  test('strict throws a mistake where it is made', () => {
    assert.throws(() => track(memory(), 'job', (bag) => bag.increment('a b'), { strict: true }), {
      code: 'ILLEGAL_METRIC_NAME',
    });
    assert.throws(() => track(memory(), 'job', (bag) => bag.label({ le: 1 }), { strict: true }), {
      code: 'ILLEGAL_LABEL',
    });
  });
});

describe('the default onError', () => {
  test('outside a request, calls warn once and do nothing, but time still runs', async (t) => {
    const { stdout, stderr } = await runScript(
      t,
      `
      import * as m from 'reqstats';
      m.increment('a'); m.gauge('b', 1); m.startTimer('c').startTimer('d').finish(); m.progress('e').tick();
      console.log(m.current(), m.time('f', () => 7), m.traceHeaders());`,
    );
    assert.equal(stdout, 'undefined 7 {}\n');
    assert.match(stderr, /^reqstats NO_REQUEST: [^\n]*track\(\)[^\n]*\n$/);
  });

  test('prints each problem once, up to a bound that hides no other kind', async (t) => {
    const { stderr } = await runScript(
      t,
      `
      import { track } from 'reqstats';
      track({ write() {} }, 'job', (bag) => {
        for (let i = 0; i < 5000; i++) bag.increment('bad \\x1b[31m' + (i >> 1));
        bag.finishTimer('t');
        bag.finishTimer('t');
      });`,
    );
    assert.deepEqual(
      [stderr.match(/ILLEGAL_METRIC_NAME:/g).length, stderr.match(/TIMER_NOT_STARTED/g).length],
      [50, 1],
    );
    assert.ok(stderr.includes('but not printed') && !stderr.includes('\x1b'));
  });
});
