import assert from 'node:assert/strict';
import { request } from 'node:http';
import { test } from 'node:test';
import { close, time, traceHeaders, track } from 'reqstats';
import { createSink, fanout, memory, prometheus, zipkin } from 'reqstats/sinks';
import { zipkinServer } from '../support/back-ends.js';
import { now, skipPauses, step, stepToNext } from '../support/clock.js';
import { collectErrors, freePort, listen, send, sleep, until } from '../support/common.js';
import { frameworks, onExpress, onKoa, serve } from '../support/frameworks.js';
import { OPEN_METRICS, pageOf } from '../support/scrape.js';

skipPauses();

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const SPAN = '00f067aa0ba902b7';

for (const [i, framework] of frameworks.entries()) {
  test(`${framework.name}: two services make one trace with right parents, also across one with no tracing`, async (t) => {
    const server = await zipkinServer(t);
    const other = frameworks[(i + frameworks.length / 2) % frameworks.length];
    const call = (url) => () =>
      time('Call', () => send(url, { headers: traceHeaders() })).then(() => {});
    const back = await serve(
      t,
      other,
      (router) => router.get('/stock/:id', ({ bag }) => bag.time('db', () => {})),
      { sink: zipkin({ url: server.url, serviceName: 'Stock', sampleRate: 0 }) },
    );
    const middle = await serve(t, other, (router) => router.get('/', call(`${back.url}/stock/1`)));
    const front = await serve(
      t,
      framework,
      (router) => router.get('/cart', () => time('outer', call(middle.url))),
      { sink: createSink(`${server.url.replace('http', 'zipkin')}?serviceName=shop`) },
    );
    await front.get('/cart');
    await Promise.all([close(front.sink), close(back.sink)]);
    const chain = [];
    for (
      let span = server.spans.find(({ name }) => name === 'db');
      span;
      span = server.spans.find(({ id }) => id === span.parentId)
    ) {
      chain.unshift([span.localEndpoint.serviceName, span.name, span.kind]);
    }
    assert.deepEqual(chain, [
      ['shop', 'get /cart', 'SERVER'],
      ['shop', 'outer', undefined],
      ['shop', 'call', undefined],
      ['stock', 'get /stock/:id', 'SERVER'],
      ['stock', 'db', undefined],
    ]);
    assert.deepEqual(
      [server.spans.length, new Set(server.spans.map(({ traceId }) => traceId)).size],
      [5, 1],
    );
  });
}

test("the caller's ids and decision are read from traceparent and B3, and malformed ones ignored", async (t) => {
  const kept = memory();
  const app = await serve(t, onExpress, (router) => router.get('/'), {
    sink: { ...kept, sampleRate: 0 },
  });
  const read = async (headers) => {
    const { traceId, parentSpanId, sampled } = (await app.recordOf('/', { headers })).trace;
    return [TRACE.endsWith(traceId), parentSpanId, sampled];
  };
  const multi = { 'x-b3-traceid': TRACE.slice(16), 'x-b3-spanid': SPAN };
  for (const [headers, sampled] of [
    [{ traceparent: `00-${TRACE}-${SPAN}-01` }, true],
    [{ traceparent: `00-${TRACE}-${SPAN}-02`, b3: '1' }, false],
    [{ traceparent: `01-${TRACE}-${SPAN}-03-future` }, true],
    [{ traceparent: 'junk', b3: `${TRACE}-${SPAN}-d-${SPAN}` }, true],
    [{ ...multi, 'x-b3-sampled': 'true' }, true],
    [{ ...multi, 'x-b3-flags': '1' }, true],
    [multi, false],
  ]) {
    assert.deepEqual(await read(headers), [true, SPAN, sampled], JSON.stringify(headers));
  }
  assert.deepEqual(await read({ b3: '1' }), [false, null, true]);
  for (const headers of [
    ...[
      `ff-${TRACE}-${SPAN}-01`,
      `00-${'0'.repeat(32)}-${SPAN}-01`,
      `00-${TRACE}-${'0'.repeat(16)}-01`,
      `00-${TRACE}-${SPAN}-01-x`,
      `00-${TRACE.toUpperCase()}-${SPAN}-01`,
    ].map((traceparent) => ({ traceparent })),
    { b3: `${TRACE}-xyz-1` },
    { 'x-b3-traceid': TRACE },
  ]) {
    assert.deepEqual(await read(headers), [false, null, false], JSON.stringify(headers));
  }
});

test('an unsampled caller is not traced, and its decision is passed on', async (t) => {
  const server = await zipkinServer(t);
  const app = await serve(t, onKoa, (router) => router.get('/', () => traceHeaders()), {
    sink: zipkin({ url: server.url }),
  });
  const headers = JSON.parse(
    (await app.get('/', { headers: { traceparent: `00-${TRACE}-${SPAN}-00` } })).text,
  );
  await close(app.sink);
  assert.deepEqual(headers, {
    traceparent: `00-${TRACE}-${headers['x-b3-spanid']}-00`,
    'x-b3-traceid': TRACE,
    'x-b3-spanid': headers['x-b3-spanid'],
    'x-b3-sampled': '0',
  });
  assert.deepEqual(server.spans, []);
});

test('spans are posted in batches with no flush, with errors, details, late work and credentials', async (t) => {
  const server = await zipkinServer(t);
  const sink = zipkin({ url: server.url.replace('//', '//ann:p%40ss@') });
  for (let i = 0; i < 50; i++) track(sink, 'fine', () => {});
  assert.throws(() =>
    track(sink, 'bad', (bag) => {
      bag.annotate({ order: { id: 1 } });
      bag.increment('n', 2);
      bag.time('late', () => sleep(5));
      throw new TypeError('no');
    }),
  );
  await until(() => server.spans.length === 52);
  const [bad, late] = server.spans.slice(-2);
  assert.deepEqual(
    [bad.tags, late.parentId],
    [{ 'counter.n': '2', order: '{"id":1}', error: 'TypeError' }, bad.id],
  );
  assert.deepEqual(
    [server.posts.length, server.posts[0].authorization],
    [1, `Basic ${btoa('ann:p@ss')}`],
  );
});

test('a large backlog goes in several posts, whole', async (t) => {
  const server = await zipkinServer(t);
  const sink = zipkin({ url: server.url });
  for (let i = 0; i < 8000; i++) track(sink, 'job', () => {});
  await close(sink);
  assert.deepEqual([server.spans.length, server.posts.length > 1], [8000, true]);
});

for (const [state, reason, urlOf] of [
  ['down', /ECONNREFUSED/, async () => `http://127.0.0.1:${await freePort()}`],
  ['failing', /answered 503/, (t) => listen(t, (_req, res) => res.writeHead(503).end())],
  ['hanging', /no answer within 5000 ms/, (t) => listen(t, stepToNext)],
]) {
  test(`a Zipkin that is ${state} is reported, and its records are counted as dropped`, async (t) => {
    const { onError, errors } = collectErrors();
    const sink = fanout(zipkin({ url: await urlOf(t) }), prometheus());
    for (let i = 0; i < 3; i++) track(sink, 'job', () => {}, { onError });
    await close(sink);
    assert.deepEqual(
      errors.map(({ message }) => reason.test(message)),
      [true],
    );
    const { total } = await pageOf(t, sink);
    assert.deepEqual(
      [total('job_duration_seconds_count'), total('reqstats_dropped_records_total')],
      [3, 3],
    );
  });
}

test('a batch that Zipkin turns away for now arrives later, once, and no sooner than it asks', async (t) => {
  const server = await zipkinServer(t);
  const times = [];
  const url = await listen(t, (req, res) => {
    if (times.push(now()) === 1) return res.writeHead(503, { 'retry-after': '4' }).end();
    req.pipe(
      request(server.url + req.url, { method: 'POST', headers: req.headers }, (answer) =>
        answer.pipe(res),
      ),
    );
  });
  const [sink, { onError, errors }] = [zipkin({ url }), collectErrors()];
  for (let i = 0; i < 3; i++) track(sink, 'job', () => {}, { onError });
  await close(sink);
  assert.deepEqual([server.spans.length, times.length, errors], [3, 2, []]);
  assert.ok(times[1] - times[0] >= 3990);
});

test('in a long outage, spans are given up by their size and their age, and each record counts once', async (t) => {
  const url = await listen(t, (req, res) => req.resume().on('end', () => res.writeHead(503).end()));
  const totals = prometheus();
  const sink = fanout(zipkin({ url }), totals);
  const dropped = async () => (await pageOf(t, totals)).total('reqstats_dropped_records_total');
  for (let i = 0; i < 600; i++)
    track(
      sink,
      'job',
      (bag) =>
        bag.annotate(Object.fromEntries([...'abcdefghij'].map((key) => [key, key.repeat(1000)]))),
      { onError() {} },
    );
  assert.ok((await until(dropped)) < 300);
  await until(async () => (await step(4000)) ?? (await dropped()) === 600);
  await close(sink);
  assert.equal(await dropped(), 600);
});

test("only a sampled request's trace id becomes an exemplar, and only in OpenMetrics", async (t) => {
  const app = await serve(t, onExpress, (router) => router.get('/'), {
    sink: prometheus({ buckets: [100] }),
    timeRequests: true,
  });
  await app.get('/', { headers: { traceparent: `00-${TRACE}-${SPAN}-01` } });
  await app.get('/', { headers: { traceparent: `00-${'1'.repeat(32)}-${SPAN}-00` } });
  const exemplars = async (options) =>
    (await pageOf(t, app.sink, options)).samples.flatMap(
      ({ exemplar }) => exemplar?.split(' ')[0] ?? [],
    );
  assert.deepEqual(
    [await exemplars(OPEN_METRICS), await exemplars()],
    [[`{trace_id="${TRACE}"}`], []],
  );
});

test('an address that answers 200 with a web page is reported, and its spans count as lost', async (t) => {
  const url = await listen(t, (_req, res) =>
    res
      .writeHead(200, { 'content-type': 'text/html' })
      .end('<!doctype html><title>Sign in</title>'),
  );
  const [totals, { onError, errors }] = [prometheus(), collectErrors()];
  const sink = fanout(zipkin({ url }), totals);
  track(sink, 'job', () => {}, { onError });
  await close(sink);
  assert.match(errors.map(({ message }) => message).join(), /^Spans for Zipkin.*web page/);
  assert.equal((await pageOf(t, totals)).total('reqstats_dropped_records_total'), 1);
});
