// What a back end makes of the exports, and what the sink makes of its answers.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { close, flush } from 'reqstats';
import { createSink, otel } from 'reqstats/sinks';
import { otelSdk } from '../support/back-ends.js';
import { listen } from '../support/common.js';
import { textOf } from '../support/docs.js';
import { onExpress, serve } from '../support/frameworks.js';
import { storedSeries, storedTotal } from '../support/otlp-into-prometheus.js';
import { answerWith } from '../support/otlp-receiver.js';
import { setUp } from '../support/otlp-sink.js';

const DROPPED = 'reqstats.dropped_measurements';

for (const [clash, names, labels, said, remedy] of [
  [
    'a dot and an underscore',
    ['cache.hit', 'cache_hit'],
    [],
    /"cache_hit" and the counter "cache.hit" both become cache_hit_total/,
    { rename: { cache_hit: 'cache.other' } },
  ],
  [
    'a total',
    ['orders', 'orders.total'],
    [],
    /both become orders_total.*rename/,
    { rename: { 'orders.total': 'orders.sum' } },
  ],
  [
    'a total in the middle',
    ['a.total.b', 'a.b'],
    [],
    /both become a_b_total/,
    { rename: { 'a.b': 'a.c' } },
  ],
  [
    'the label job',
    ['n', 'n'],
    [{ job: 'a' }, { job: 'b' }],
    /label job of "n" is overwritten.*renameLabels/,
    { renameLabels: { job: 'job_name' } },
  ],
  [
    'the label instance',
    ['n', 'n'],
    [{ instance: 'a' }, { instance: 'b' }],
    /label instance/,
    { renameLabels: { instance: 'instance_name' } },
  ],
]) {
  test(`${clash}: what Prometheus would lose is reported once, and the remedy saves it`, async (t) => {
    const arrived = [];
    for (const options of [{}, remedy]) {
      const { receiver, sink, run, errors } = await setUp(t, options);
      run((bag) => names.map((name, i) => bag.increment(name, 5, labels[i])));
      await flush(sink);
      arrived.push(storedTotal(receiver.points, /^(?!reqstats|job)/));
      run(() => {});
      await flush(sink);
      assert.deepEqual(
        errors.map(({ message }) => said.test(message)),
        options === remedy ? [] : [true],
      );
    }
    assert.deepEqual(arrived, [5, 10]);
  });
}

for (const temporality of ['cumulative', 'delta']) {
  test(`${temporality}: a receiver that takes two requests at a time gets to every metric`, async (t) => {
    const { receiver, sink, run } = await setUp(t, { temporality });
    const throttle = (res) => res.writeHead(429).end();
    for (let i = 0; i < 500; i++) receiver.script.push(undefined, undefined, throttle);
    const fill = () =>
      run((bag) => {
        for (let i = 0; i < 2000; i++) bag.increment(`m${i % 10}`, { i });
      });
    const arrived = () => new Set(receiver.points.map(({ attributes }) => attributes.i)).size - 1;
    // A slow machine needs more rounds. The receiver must still be throttling at the end.
    for (let round = 0; round < 20 && arrived() < 2000; round++) {
      fill();
      await flush(sink, { timeoutMs: 600 });
    }
    assert.deepEqual([arrived(), receiver.script.length > 0], [2000, true]);
  });

  test(`${temporality}: a web page is no success, and a partial one in JSON is told`, async (t) => {
    const { receiver, sink, count, said } = await setUp(t, { temporality });
    const answer = (type, body) => (res) => res.writeHead(200, { 'content-type': type }).end(body);
    const partial = (rejectedDataPoints) =>
      answer(
        'application/json',
        JSON.stringify({ partialSuccess: { rejectedDataPoints, errorMessage: 'too old' } }),
      );
    receiver.script.push(answer('text/html', '\n<!doctype html><title>Sign in</title>'));
    await flush(sink, count(1));
    assert.match(said(), /answered with a web page.*Check the URL/);
    await flush(sink, count(2));
    assert.equal(receiver.total('n'), temporality === 'delta' ? 2 : 3);
    const before = receiver.total(DROPPED);
    assert.equal(before > 0, temporality === 'delta');
    receiver.script.push(
      partial('2'),
      partial('-7'),
      answer('application/json', '{'),
      answer('text/html', 'OK'),
    );
    for (let i = 0; i < 5; i++) await flush(sink, count(1));
    assert.match(said(), /in part. It says: "too old"/);
    if (temporality === 'cumulative') assert.equal(receiver.total(DROPPED), 2);
    assert.equal(said().match(/web page/g).length, 1);
  });
}

test('a receiver that claims to have refused more than it got is believed only so far', async (t) => {
  const { receiver, sink, count } = await setUp(t);
  receiver.script.push(answerWith(200, 'Answer', { partial: { rejected: 1e12 } }));
  for (let i = 0; i < 2; i++) await flush(sink, count(1));
  assert.equal(receiver.total(DROPPED), receiver.requests[0].points.length);
});

test('a 308 is followed within its origin, and any other redirect is reported', async (t) => {
  const elsewhere = [];
  const other = await listen(t, (req, res) => res.end(String(elsewhere.push(req.headers))));
  const { receiver, sink, count, said } = await setUp(t, { headers: { key: 'a' } });
  const moved = (status, location) => (res) => res.writeHead(status, { location }).end();
  receiver.script.push(moved(308, '/new'));
  await flush(sink, count(1));
  assert.deepEqual([receiver.requests.at(-1).url, receiver.total('n'), said()], ['/new', 1, '']);
  receiver.script.push(
    moved(307, other),
    moved(302, '/login'),
    ...Array(4).fill(moved(308, '/loop')),
  );
  for (let i = 0; i < 3; i++) await flush(sink, count(1));
  assert.deepEqual(
    [said().match(/30\d(?=. Set url)/g), elsewhere, receiver.total('n')],
    [['307', '302', '308'], [], 1],
  );
});

const describe = {
  n: { type: 'counter', initial: [{ http_route: 'job' }, { http_route: 'idle' }] },
};

test('with delta, the health counters and the initial series are sent at zero, each time', async (t) => {
  const { receiver, sink, run } = await setUp(t, { temporality: 'delta', describe });
  run((bag) => bag.increment('other'));
  await flush(sink);
  run(() => {});
  await flush(sink);
  const zeros = receiver.requests[1].points
    .filter(({ value }) => value === 0)
    .map(({ name }) => name);
  assert.deepEqual([...new Set(zeros)].sort(), [
    'n',
    DROPPED,
    'reqstats.dropped_records',
    'reqstats.errors',
    'reqstats.folded_measurements',
  ]);
});

test('a series that is known in advance starts at zero, though it counts before the first export', async (t) => {
  const { receiver, sink, run } = await setUp(t, { describe });
  for (let i = 0; i < 2; i++)
    await flush(
      sink,
      run((bag) => bag.increment('n', 3) ?? bag.increment('a b')),
    );
  const valuesOf = (label, value) =>
    storedSeries(receiver.points).find(
      ({ name, labels }) => /^(n|reqstats)_/.test(name) && labels[label] === value,
    ).values;
  assert.deepEqual(
    [
      valuesOf('http_route', 'job'),
      valuesOf('http_route', 'idle'),
      valuesOf('code', 'ILLEGAL_METRIC_NAME'),
    ],
    [
      [0, 3, 6],
      [0, 0],
      [0, 1, 2],
    ],
  );
  assert.ok(receiver.points.every(({ kind, start, end }) => kind === 'gauge' || start < end));
});

test('a 500 has its status as error.type, over OTLP and on a meter, unless that label is dropped', async (t) => {
  const { receiver, sink: pushed } = await setUp(t);
  const dropping = await setUp(t, { dropLabels: ['errorType'] });
  const { provider, read } = otelSdk();
  for (const sink of [pushed, dropping.sink, otel({ meter: provider.getMeter('test') })]) {
    const app = await serve(t, onExpress, (router) => router.get('/', () => assert.fail('no')), {
      sink,
      timeRequests: true,
    });
    await app.get('/');
    await app.get('/none');
    await close(sink);
  }
  const name = 'http.server.request.duration';
  const typesOf = (points) => points.map(({ attributes }) => attributes['error.type']);
  const sent = ({ requests }) => requests.at(-1).points.filter((point) => point.name === name);
  assert.deepEqual(
    [sent(receiver), (await read(name)).dataPoints, sent(dropping.receiver)].map(typesOf),
    [
      ['500', undefined],
      ['500', undefined],
      [undefined, undefined],
    ],
  );
});

test("each URL in the docs' table of back ends is a valid config", async () => {
  const urls = textOf('docs/otlp.md')
    .split('## Back ends')[1]
    .split('\n## ')[0]
    .match(/(?<=\| `)otlp:[^`]*/g);
  assert.equal(urls.length, 10);
  // Making them would send to those hosts, so a mistake is put after each, which must be the one that is named.
  for (const url of urls)
    assert.throws(
      () => createSink(`${url}${url.includes('?') ? '&' : '?'}intervalMs=0`),
      /intervalMs must be/,
      url,
    );
});
