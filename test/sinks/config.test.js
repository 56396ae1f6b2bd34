import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { close, flush, MetricsError, track } from 'reqstats';
import { createSink, registerSink } from 'reqstats/sinks';
import { freePort, SEED, send } from '../support/common.js';
import { pageOf } from '../support/scrape.js';

const made = [];
for (const scheme of ['alpha', 'beta']) {
  registerSink(scheme, (options) => {
    made.push([scheme, options]);
    return { write() {} };
  });
}

function parsed(config) {
  made.length = 0;
  createSink(config);
  return [...made];
}

test('a scheme may be typed in any case, with spaces, quotes, line ends and commas', () => {
  for (const config of [
    'prometheus',
    ' Prometheus ',
    '"prometheus:"',
    "'PROMETHEUS://'",
    'prometheus:\r',
    '\ufeffprometheus:,\r\n',
    '“prometheus:”',
    { type: ' Prometheus: ' },
    ['prometheus'],
  ]) {
    const sink = createSink(config);
    assert.deepEqual(
      [typeof sink.registry, sink.pages[0].path],
      ['object', '/metrics'],
      String(config),
    );
  }
});

test('URLs stand apart by white space, or by a comma before a scheme', () => {
  const both = [
    ['alpha', {}],
    ['beta', {}],
  ];
  for (const config of [
    'alpha: beta:',
    'alpha,beta',
    'alpha:, beta:',
    '"alpha:","beta:"',
    'alpha\nbeta\n',
    ['alpha:', { type: 'beta' }],
  ]) {
    assert.deepEqual(parsed(config), both, String(config));
  }
  assert.deepEqual(parsed('alpha:?list=a,beta,beta://[::1]:80/p%20q?t=a+b%26&flag'), [
    ['alpha', { list: 'a,beta' }],
    ['beta', { host: '::1', port: '80', path: '/p q', t: 'a+b&', flag: 'true' }],
  ]);
});

test('any dressing of a config gives what its clean form gives', () => {
  const word = fc.stringMatching(/^[a-z][a-z0-9]{0,5}$/);
  const url = fc.record({
    scheme: fc.constantFrom('alpha', 'beta'),
    address: fc.option(
      fc.record(
        { host: word, port: fc.integer({ min: 1, max: 65535 }).map(String) },
        { noNullPrototype: true },
      ),
    ),
    value: fc.option(fc.string({ unit: 'grapheme', minLength: 1 })),
    isUpper: fc.boolean(),
    quote: fc.constantFrom('', '"', "'"),
  });
  const space = fc.constantFrom('', ' ', '\t', '\r', '\r\n', ' , ');
  fc.assert(
    fc.property(
      fc.array(url, { minLength: 1, maxLength: 3 }),
      fc.constantFrom(' ', ',', ', ', '\r\n'),
      space,
      space,
      fc.constantFrom('', '"'),
      (urls, between, before, after, outer) => {
        const texts = urls.map(({ scheme, address, value, isUpper, quote }) => {
          const query = value ? `?v=${encodeURIComponent(value).replaceAll("'", '%27')}` : '';
          return `${quote}${isUpper ? scheme.toUpperCase() : scheme}:${address ? `//${address.host}:${address.port}` : ''}${query}${quote}`;
        });
        assert.deepEqual(
          parsed(before + outer + texts.join(between) + outer + after),
          urls.map(({ scheme, address, value }) => [
            scheme,
            { ...address, ...(value && { v: value }) },
          ]),
        );
      },
    ),
    { ...SEED, numRuns: 1000 },
  );
});

test('any text gives a sink or a MetricsError', () => {
  const piece = fc.constantFrom(
    'memory',
    'null',
    'alpha',
    'maxRecords',
    '__proto__',
    'constructor',
    ...':/?&=,%"[] 1é',
  );
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      let result;
      try {
        result = createSink(pieces.join(''));
      } catch (error) {
        result = error;
      }
      assert.ok(result instanceof MetricsError || typeof result.write === 'function', result.stack);
    }),
    { ...SEED, numRuns: 2000 },
  );
});

test('plain options are read from the query, in any spelling', async (t) => {
  const sink = createSink(
    'prometheus:?Prefix=shop_&PROCESS_METRICS=Yes&buckets=0.5,1e3&drop-labels=outcome,httpRoute&maxSeries="5"',
  );
  track(sink, 'job', () => {});
  const { find, total } = await pageOf(t, sink);
  assert.deepEqual(
    find('shop_job_duration_seconds_bucket').map(({ labels }) => labels),
    [{ le: '0.5' }, { le: '1000' }, { le: '+Inf' }],
  );
  assert.ok(total('process_cpu_seconds_total') > 0);
});

test('an address gives the sink its own port and path', async () => {
  for (const [address, path] of [
    ['//127.0.0.1:PORT/', '/metrics'],
    ['//:PORT/a/b', '/a/b'],
    ['PORT', '/metrics'],
  ]) {
    const port = await freePort();
    const sink = createSink(`prometheus:${address.replace('PORT', port)}`);
    assert.equal((await send(`http://127.0.0.1:${port}${path}`)).status, 200);
    await close(sink);
  }
  assert.equal(createSink('prometheus:/a/b').pages[0].path, '/a/b');
});

test('memory: keeps records, and null: takes them', async () => {
  const sink = createSink('memory:');
  for (const each of [sink, createSink('null:')])
    assert.equal(
      track(each, 'job', () => 1),
      1,
    );
  await flush(sink);
  assert.equal(sink.records.length, 1);
});

test('a mistake names its cause and the choices', () => {
  for (const [config, message] of [
    ['prometeus:', /Unknown sink "prometeus"\. The schemes are: prometheus, stackdriver, .*alpha/],
    ['', /is empty/],
    [' "" \r\n', /is empty/],
    [[], /is empty/],
    ['prometheus:?prot=1', /unknown option "prot"\. The options are: .*port/],
    ['prometheus://localhost:abc', /port must be a whole number from 1 to 65535, not "abc"/],
    ['prometheus://localhost:1?port=2', /given twice/],
    ['prometheus:?cluster=maybe', /cluster must be true or false/],
    ['prometheus: prometheus:', /Two sinks serve \/metrics/],
    ['statsd://h?dialect=dogstatsd', /one of plain, datadog, telegraf/],
    ['stackdriver://p?intervalMs=100', /from 5000/],
    ['zipkin://h?sampleRate=50%', /from 0 to 1/],
    ['csv:', /needs a path/],
    ['log://stdout', /takes no address/],
    ['inspector:? token=secret', /Unknown sink "token=…"/],
    [{ port: 1 }, /an object with a type/],
  ]) {
    assert.throws(
      () => createSink(config),
      { code: 'INVALID_CONFIG', message },
      JSON.stringify(config),
    );
  }
  assert.throws(() => createSink(undefined), { code: 'NO_SINK' });
});

test('registerSink refuses a taken scheme, and a factory that makes no sink', () => {
  for (const scheme of ['prometheus', 'ALPHA:', 'a b'])
    assert.throws(() => registerSink(scheme, () => {}), { code: 'INVALID_CONFIG' });
  registerSink('hollow', () => ({}));
  assert.throws(() => createSink('hollow:'), { code: 'NO_SINK' });
});
