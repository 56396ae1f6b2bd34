import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { adjustGauge, close, flush, track } from 'reqstats';
import { createSink, otlp } from 'reqstats/sinks';
import {
  collectErrors,
  freePort,
  listen,
  runScript,
  sum,
  tempFolder,
  until,
} from '../support/common.js';
import { onExpress, serve } from '../support/frameworks.js';
import { answerWith, otlpReceiver } from '../support/otlp-receiver.js';
import { onGoogle, setUp, setVariables } from '../support/otlp-sink.js';
import { selfSigned } from '../support/tls.js';

const DROPPED = 'reqstats.dropped_measurements';

describe('an export', () => {
  test("has OpenTelemetry's names, units and kinds", async (t) => {
    const { receiver, sink } = await setUp(t, {
      describe: { size: { help: 'Of uploads.', unit: 'By', buckets: [10, 100] } },
      gauges: { pool: () => 4 },
    });
    const app = await serve(
      t,
      onExpress,
      (router) =>
        router.get('/u/:id', ({ bag }) => {
          bag.increment('views', 2, { plan: 'é"\n' });
          bag.gauge('depth', -1.5);
          bag.observe('size', 10);
          adjustGauge('sockets', 3);
        }),
      { sink, timeRequests: true },
    );
    t.after(() => adjustGauge('sockets', -3));
    await app.get('/u/7');
    await until(async () => (await flush(sink)) ?? receiver.total('views'));
    const { headers, url, points } = receiver.requests.at(-1);
    const point = (name) => points.find((each) => each.name === name);
    assert.deepEqual(
      [url, headers['content-type'], headers['content-encoding']],
      ['/v1/metrics', 'application/x-protobuf', 'gzip'],
    );
    assert.deepEqual(
      [
        'views',
        'depth',
        'pool',
        'sockets',
        'http.server.active_requests',
        'size',
        'http.server.request.duration',
      ]
        .map(point)
        .map(({ kind, unit, isMonotonic, count, value }) => [
          kind,
          unit,
          isMonotonic,
          count ?? value,
        ]),
      [
        ['sum', '', true, 2],
        ['gauge', '', false, -1.5],
        ['gauge', '', false, 4],
        ['sum', '', false, 3],
        ['sum', '{request}', false, 0],
        ['explicit', 'By', undefined, 1],
        ['exponential', 's', undefined, 1],
      ],
    );
    assert.deepEqual(point('http.server.request.duration').attributes, {
      'http.route': '/u/:id',
      'http.request.method': 'GET',
      'http.response.status_code': 200,
    });
    assert.equal(point('views').attributes.plan, 'é"\n');
    const { bounds, counts, description, start, end } = point('size');
    assert.deepEqual([bounds, counts, description], [[10, 100], [1, 0, 0], 'Of uploads.']);
    assert.ok(start < end && Math.abs(end / 1e6 - Date.now()) < 60_000);
  });

  test('keeps its start when cumulative, and starts where the last ended when delta', async (t) => {
    const seen = {};
    for (const temporality of ['cumulative', 'delta']) {
      const { receiver, sink, count } = await setUp(t, { temporality });
      for (const by of [1, 2]) {
        count(by);
        await flush(sink);
      }
      const [a, b] = receiver.points.filter(({ name }) => name === 'n');
      seen[temporality] = [
        b.value,
        b.start === a.start,
        b.start === a.end,
        b.resource['service.instance.id'],
      ];
    }
    const id = seen.delta[3];
    assert.match(id, /^[\da-f-]{36}$/);
    assert.deepEqual(seen, { cumulative: [3, true, false, id], delta: [2, false, true, id] });
  });

  test('is split when large, and loses nothing', async (t) => {
    const { receiver, sink, run } = await setUp(t);
    run((bag) => {
      for (let i = 0; i < 1900; i++) bag.increment('short', { i });
      for (let i = 0; i < 600; i++) bag.increment('long', { i, pad: 'x'.repeat(1000) });
    });
    await flush(sink);
    assert.deepEqual([receiver.total('short'), receiver.total('long')], [1900, 600]);
    assert.ok(
      receiver.requests.every(
        ({ points, bytes }) => points.length <= 1000 && bytes.length < 210_000,
      ),
    );
  });

  test('comes at each interval, and an idle sink keeps no process alive', async (t) => {
    const { receiver, count } = await setUp(t, { intervalMs: 30 });
    count(1);
    await until(() => receiver.requests.length >= 3);
    const { code, stderr } = await runScript(
      t,
      `import { track } from 'reqstats'; import { otlp } from 'reqstats/sinks';
       track(otlp({ url: '${receiver.url}' }), 'last', (bag) => bag.increment('at.exit'));`,
    );
    assert.deepEqual([code, stderr, receiver.total('at.exit')], [0, '', 1]);
  });

  test('has one metric of a name', async (t) => {
    const { receiver, sink, run, codes } = await setUp(t);
    run((bag) => bag.increment('orders') ?? bag.increment('Orders'));
    await flush(sink);
    assert.deepEqual(
      [codes(), receiver.total('Orders'), receiver.total(DROPPED)],
      [['NAME_CONFLICT'], undefined, 1],
    );
  });
});

for (const temporality of ['cumulative', 'delta']) {
  describe(`with ${temporality} totals, a receiver that`, { concurrency: true }, () => {
    test('is down at first gets every count once', async (t) => {
      const port = await freePort();
      const { sink, count, said } = await setUp(t, {
        temporality,
        url: `http://127.0.0.1:${port}`,
      });
      count(1);
      const flushed = flush(sink, { timeoutMs: 20_000 });
      await until(said);
      assert.match(said(), /did not answer \(.*ECONNREFUSED/);
      count(2);
      const receiver = await otlpReceiver(t, undefined, port);
      await flushed;
      await flush(sink);
      assert.deepEqual([receiver.total('n'), receiver.total(DROPPED) ?? 0], [3, 0]);
    });

    for (const status of [429, 502, 503, 504]) {
      test(`answers ${status} is left alone for its Retry-After, and gets every count once`, async (t) => {
        const { receiver, sink, count, said } = await setUp(t, { temporality, intervalMs: 50 });
        const retryAfter = status === 429 ? '2' : new Date(Date.now() + 3500).toUTCString();
        receiver.script.push(
          answerWith(
            status,
            'Status',
            { code: 8, message: 'slow down' },
            { 'retry-after': retryAfter },
          ),
        );
        count(1);
        await until(said);
        count(2);
        await flush(sink, { timeoutMs: 20_000 });
        const [first, second] = receiver.requests;
        assert.ok(second.at - first.at >= 1900, `after ${second.at - first.at} ms`);
        assert.match(said(), new RegExp(`answered ${status}. It says: "slow down"`));
        assert.deepEqual([receiver.total('n'), receiver.total(DROPPED) ?? 0], [3, 0]);
      });
    }

    test('refuses for good is not asked again, and any loss is told', async (t) => {
      const { receiver, sink, run, count, said } = await setUp(t, { temporality });
      receiver.script.push(
        ...[401, 500].map((status) => (res) => res.writeHead(status).end('no\nkey')),
      );
      run((bag) => [1, 2, 3].map((value) => bag.observe('rows', value)));
      await flush(sink);
      assert.equal(receiver.requests.length, 1);
      assert.match(said(), /answered 401. It says: "no key". Check its headers/);
      for (const by of [1, 2]) {
        count(by);
        await flush(sink);
      }
      const lostBefore = receiver.requests.slice(0, 2).flatMap(({ points }) => points);
      const lost = sum(
        lostBefore.filter((point) => point.temporality === 1 && point.name !== DROPPED),
        (point) => point.count ?? Math.sign(point.value),
      );
      assert.deepEqual(
        [receiver.total('rows'), receiver.total('n'), receiver.total(DROPPED)],
        temporality === 'delta' ? [undefined, 2, lost] : [3, 3, 0],
      );
    });

    test('takes a part has the rest reported, counted and not sent again', async (t) => {
      const { receiver, sink, count, said } = await setUp(t, { temporality });
      const partly = answerWith(200, 'Answer', { partial: { rejected: 2, message: 'bad unit' } });
      receiver.script.push((res, take) => take() && partly(res));
      for (const by of [1, 2]) {
        count(by);
        await flush(sink);
      }
      assert.match(said(), /took an export in part. It says: "bad unit"/);
      assert.deepEqual(
        [receiver.requests.length, receiver.total('n'), receiver.total(DROPPED)],
        [2, 3, 2],
      );
    });

    test('stores an export and never answers is not made to count it twice', async (t) => {
      const receiver = await otlpReceiver(t);
      process.env.OTEL_EXPORTER_OTLP_TIMEOUT = '500';
      const sink = otlp({ url: receiver.url, temporality });
      delete process.env.OTEL_EXPORTER_OTLP_TIMEOUT;
      const { errors, onError } = collectErrors();
      receiver.script.push((_, take) => take());
      track(sink, 'job', (bag) => bag.increment('n'), { onError });
      await close(sink, { timeoutMs: 20_000 });
      assert.match(errors[0].message, /no answer within 500 ms/);
      assert.deepEqual(
        [receiver.total('n'), receiver.total(DROPPED) > 0],
        [1, temporality === 'delta'],
      );
    });

    test('hangs does not hold up close, which says so', async (t) => {
      const { receiver, sink, count, said } = await setUp(t, { temporality });
      receiver.script.push(() => {});
      count(1);
      await close(sink, { timeoutMs: 300 });
      await until(() => /Time ran out/.test(said()));
    });
  });
}

test('a delta export that is throttled halfway loses and doubles nothing', async (t) => {
  const { receiver, sink, run } = await setUp(t, { temporality: 'delta', maxSeries: 3000 });
  receiver.script.push(undefined, (res) => res.writeHead(503).end());
  const fill = () =>
    run((bag) => Array.from({ length: 2500 }, (_, i) => bag.increment('n', { i })));
  fill();
  const flushed = flush(sink, { timeoutMs: 20_000 });
  await until(() => receiver.requests.length === 2);
  fill();
  await flushed;
  await flush(sink);
  assert.equal(receiver.total('n'), 5000);
});

test("a delta that an export never reached keeps its period's start", async (t) => {
  const { receiver, sink, run } = await setUp(t, { temporality: 'delta' });
  receiver.script.push((res) => res.writeHead(503).end());
  run((bag) => Array.from({ length: 700 }, (_, i) => bag.increment('n', { i })));
  await flush(sink, { timeoutMs: 20_000 });
  const starts = receiver.points.filter(({ name }) => name === 'n').map(({ start }) => start);
  assert.deepEqual([starts.length, new Set(starts).size], [700, 1]);
});

describe('settings', () => {
  async function exported(receiver, config, shared = {}) {
    const sink = createSink(config, shared);
    track(sink, 'job', (bag) => bag.increment('n'));
    await close(sink);
    const { points, ...request } = receiver.requests.at(-1);
    return { ...request, ...points.find(({ name }) => name === 'n') };
  }

  test('the standard variables apply, those for metrics first, and options win', async (t) => {
    const receiver = await otlpReceiver(t);
    setVariables(t, {
      OTEL_EXPORTER_OTLP_ENDPOINT: `${receiver.url}/base/`,
      OTEL_EXPORTER_OTLP_HEADERS: 'Authorization=Basic%20YQ==, x-team=a',
      OTEL_EXPORTER_OTLP_METRICS_HEADERS: 'x-team=b',
      OTEL_EXPORTER_OTLP_COMPRESSION: 'none',
      OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE: 'Delta',
      OTEL_SERVICE_NAME: 'shop',
      OTEL_RESOURCE_ATTRIBUTES: 'service.name=lost,zone=a%2Cb',
    });
    const read = ({ url, headers, temporality, resource }) => [
      ...[url, headers.authorization, headers['x-team'], headers['content-encoding']],
      ...[temporality, resource['service.name'], resource.zone],
    ];
    assert.deepEqual(read(await exported(receiver, 'otlp:')), [
      '/base/v1/metrics',
      'Basic YQ==',
      'b',
      undefined,
      1,
      'shop',
      'a,b',
    ]);
    const own = `otlp:${receiver.url}/own?temporality=cumulative&headers=X-Team=c&resource=service.name=cart`;
    assert.deepEqual(read(await exported(receiver, own)), [
      '/own',
      'Basic YQ==',
      'c',
      undefined,
      2,
      'cart',
      'a,b',
    ]);
    setVariables(t, {
      OTEL_EXPORTER_OTLP_METRICS_ENDPOINT: receiver.url,
      OTEL_METRIC_EXPORT_INTERVAL: '20',
    });
    const sink = otlp();
    await until(() => receiver.requests.length > 4);
    await close(sink);
    assert.equal(receiver.requests.at(-1).url, '/');
  });

  test("a URL's password is a header, and stackdriver's shared resource is passed over", async (t) => {
    const receiver = await otlpReceiver(t);
    const { headers } = await exported(receiver, `otlp:${receiver.url.replace('//', '//a:b@')}`, {
      resource: { type: 'global', labels: {} },
    });
    assert.equal(headers.authorization, 'Basic YTpi');
  });

  for (const [variables, options, message] of [
    [{}, { temporality: 'deltas' }, /temporality/],
    [{}, { url: 'collector:4318' }, /url/],
    [{}, { headers: { key: 'secret\r\nx: y' } }, /headers/],
  ]) {
    test(`${JSON.stringify({ ...variables, ...options })} throws, and shows no secret`, (t) => {
      setVariables(t, variables);
      assert.throws(() => otlp(options), { code: 'INVALID_CONFIG', message });
      assert.throws(
        () => otlp(options),
        (error) => !error.message.includes('secret'),
      );
    });
  }

  for (const [variables, message] of [
    [{ OTEL_EXPORTER_OTLP_HEADERS: 'secret' }, /OTEL_EXPORTER_OTLP_HEADERS is ignored/],
    [{ OTEL_EXPORTER_OTLP_METRICS_ENDPOINT: 'ann:secret@host' }, /METRICS_ENDPOINT is ignored/],
    [{ OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' }, /speaks HTTP/],
    [{ OTEL_METRIC_EXPORT_INTERVAL: 'soon' }, /OTEL_METRIC_EXPORT_INTERVAL is ignored/],
    [{ OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION: 'sum' }, /AGGREGATION is ignored/],
    [{ OTEL_SDK_DISABLED: 'true' }, /OTEL_SDK_DISABLED is set, but this sink sends/],
    [{ OTEL_METRICS_EXPORTER: 'none' }, /is none, but this sink sends/],
  ]) {
    test(`${JSON.stringify(variables)} is warned of once, with no secret, and the sink sends`, async (t) => {
      const receiver = await otlpReceiver(t);
      setVariables(t, { ...variables, OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url });
      const [sink, { errors, onError }] = [otlp(), collectErrors()];
      for (let i = 0; i < 2; i++) track(sink, 'job', (bag) => bag.increment('n'), { onError });
      await close(sink);
      assert.deepEqual([receiver.total('n'), errors.length], [2, 1]);
      assert.match(errors[0].message, message);
      assert.doesNotMatch(errors[0].message, /secret/);
    });
  }

  test('histograms=explicit, or its variable, sends buckets that never change', async (t) => {
    const receiver = await otlpReceiver(t);
    const kindWith = async (query) => {
      await exported(receiver, `otlp:${receiver.url}${query}`);
      return receiver.requests.at(-1).points.find(({ name }) => name === 'job.duration').kind;
    };
    assert.deepEqual(
      [await kindWith(''), await kindWith('?histograms=explicit')],
      ['exponential', 'explicit'],
    );
    setVariables(t, {
      OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION: 'explicit_bucket_histogram',
    });
    assert.deepEqual(
      [await kindWith(''), await kindWith('?histograms=exponential')],
      ['explicit', 'exponential'],
    );
  });

  test('TLS is verified, with the certificates that the variables name', async (t) => {
    const { cert, key } = selfSigned();
    const receiver = await otlpReceiver(t, (listener) =>
      createServer({ cert, key, ca: cert, requestCert: true }, listener),
    );
    const url = receiver.url.replace('http', 'https');
    const { sink, count, said } = await setUp(t, { url });
    count(1);
    await flush(sink, { timeoutMs: 500 });
    await until(() => /self.signed/.test(said()));
    await close(sink, { timeoutMs: 1 });
    const folder = tempFolder(t);
    const file = (name, text) => writeFileSync(join(folder, name), text) ?? join(folder, name);
    setVariables(t, {
      OTEL_EXPORTER_OTLP_CERTIFICATE: file('ca.pem', cert),
      OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE: file('cert.pem', cert),
      OTEL_EXPORTER_OTLP_CLIENT_KEY: file('key.pem', key),
    });
    assert.equal((await exported(receiver, `otlp:${url}`)).value, 1);
  });
});

describe("auth: 'google', with a metadata server on loopback", () => {
  test('no credentials are reported with the remedy, and nothing is sent', async (t) => {
    const { receiver, sink, count, said } = await setUp(t, { auth: 'google' });
    count(1);
    await flush(sink, { timeoutMs: 20_000 });
    assert.match(said(), /no Google credentials or project/);
    assert.equal(receiver.requests.length, 0);
  });

  test('an export is signed, has its project and place, and holds 200 points a request', async (t) => {
    onGoogle(t, { 'instance/region': 'projects/1/regions/europe-west1' });
    const { receiver, sink, run, said } = await setUp(t, { auth: 'google' });
    run((bag) => Array.from({ length: 250 }, (_, i) => bag.increment('n', { i })));
    await flush(sink, { timeoutMs: 20_000 });
    assert.equal(said(), '');
    const [{ headers, points }] = receiver.requests;
    assert.deepEqual(
      [
        headers.authorization,
        points.length,
        points[0].resource['gcp.project_id'],
        points[0].resource.location,
        receiver.total('n'),
      ],
      ['Bearer t0ken', 200, 'my-project', 'europe-west1', 250],
    );
  });

  test('an unknown place is asked for', async (t) => {
    onGoogle(t);
    const { sink, count, said } = await setUp(t, { auth: 'google' });
    count(1);
    await flush(sink, { timeoutMs: 20_000 });
    assert.match(said(), /resource: \{ location/);
  });
});

test('a gRPC port is named as the likely cause', async (t) => {
  // The request is turned away before it leaves, so whatever has this port here is not asked.
  const closed = await freePort();
  const { request } = http;
  t.mock.method(http, 'request', (_url, ...rest) => request(`http://127.0.0.1:${closed}`, ...rest));
  const { sink, count, said } = await setUp(t, { url: 'http://127.0.0.1:4317' });
  count(1);
  await flush(sink, { timeoutMs: 500 });
  await until(() => /4317 is usually for gRPC.*4318/.test(said()));
});

test("Google's refusal names the API and the permissions", async (t) => {
  onGoogle(t, { 'instance/region': 'projects/1/regions/europe-west1' });
  const { receiver, sink, count, said } = await setUp(t, { auth: 'google' });
  receiver.script.push((res) => res.writeHead(403).end());
  count(1);
  await flush(sink, { timeoutMs: 20_000 });
  assert.match(said(), /telemetry.googleapis.com.*timeSeries.create and serviceusage.services.use/);
});

test("exports, also the last, go through the proxy exactly when Node's own requests do", async (t) => {
  const receiver = await otlpReceiver(t);
  const proxied = [];
  const proxy = await listen(t, (req, res) => {
    proxied.push(new URL(req.url).pathname);
    const { method, headers } = req;
    const onward = http.request(receiver.url + proxied.at(-1), { method, headers }, (answer) =>
      answer.pipe(res.writeHead(answer.statusCode)),
    );
    req.pipe(onward);
  });
  const source = `
    import http from 'node:http';
    import { flush, track } from 'reqstats';
    import { otlp } from 'reqstats/sinks';
    const sink = otlp({ url: '${receiver.url}' });
    track(sink, 'job', (bag) => bag.increment('n'));
    await flush(sink);
    await new Promise((done) => http.get('${receiver.url}/own', (res) => res.resume().on('end', done)));
    track(sink, 'job', (bag) => bag.increment('n'));
    process.exit();`;
  await runScript(t, source, {
    env: { NODE_USE_ENV_PROXY: '1', HTTP_PROXY: proxy, NO_PROXY: '', no_proxy: '' },
  });
  assert.equal(receiver.total('n'), 2);
  assert.deepEqual(proxied, proxied.includes('/own') ? ['/v1/metrics', '/own', '/v1/metrics'] : []);
  const [major, minor] = process.versions.node.split('.').map(Number);
  assert.equal(proxied.length > 0, major > 22 || (major === 22 && minor >= 21));
});
