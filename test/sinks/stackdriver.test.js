import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { close, flush, track } from 'reqstats';
import { createSink, stackdriver } from 'reqstats/sinks';
import { now, skipPauses, step } from '../support/clock.js';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { collectErrors, runScript, until } from '../support/common.js';
import { EXAMPLES, sendTraffic, startExample } from '../support/examples.js';
import { frameworks, serve } from '../support/frameworks.js';
import { metadata } from '../support/no-google.js';

async function setUp(t, options) {
  const service = await CloudMonitoring.start(t, options?.projectId);
  const make = () =>
    stackdriver({ projectId: 'my-project', emulator: service.emulator, ...options });
  const sink = make();
  const problems = collectErrors();
  t.after(() => close(sink, { timeoutMs: 0 }));
  const run = (fn = (bag) => bag.increment('n'), to = sink) =>
    track(to, 'job', fn, { onError: problems.onError });
  return { ...problems, service, sink, make, run };
}

skipPauses();

describe('the stackdriver sink', () => {
  for (const framework of frameworks) {
    test(`${framework.name}: 50 requests make one point of 50`, async (t) => {
      const { service, sink } = await setUp(t);
      const app = await serve(
        t,
        framework,
        (router) => router.get('/a/:id', ({ bag }) => bag.increment('hits')),
        { sink },
      );
      await Promise.all(Array.from({ length: 50 }, (_, i) => app.get(`/a/${i}`)));
      await close(sink);
      assert.deepEqual(
        service.find('hits').map(({ labels, value }) => [labels, value.doubleValue]),
        [[{ http_route: '/a/:id' }, 50]],
      );
      assert.deepEqual([service.writes.length, service.descriptorCalls, app.errors], [1, 0, []]);
    });
  }

  test('kinds, units and distributions, with a value on a bound going up', async (t) => {
    const size = { type: 'observation', unit: 'By', buckets: [2, 4], initial: [{ idle: 'yes' }] };
    const { service, sink, run, errors } = await setUp(t, { describe: { size } });
    run((bag) => {
      bag.increment('db', 0.5);
      bag.time('db', () => {});
      bag.gauge('level', -1.5);
      for (const value of [1, 2, 4, 9]) bag.observe('size', value);
    });
    await close(sink);
    const described = (path) =>
      ['metricKind', 'valueType', 'unit'].map(
        (key) => service.descriptors.get(`custom.googleapis.com/${path}`)[key] ?? '',
      );
    assert.deepEqual(['db', 'db_seconds', 'level', 'size'].map(described), [
      ['CUMULATIVE', 'DOUBLE', ''],
      ['CUMULATIVE', 'DISTRIBUTION', 's'],
      ['GAUGE', 'DOUBLE', ''],
      ['CUMULATIVE', 'DISTRIBUTION', 'By'],
    ]);
    const [idle, { bucketCounts, mean, sumOfSquaredDeviation }] = service
      .find('size')
      .map(({ value }) => value.distributionValue);
    assert.deepEqual([idle.bucketCounts, bucketCounts, mean], [[0, 0, 0], [1, 1, 2], 4]);
    assert.ok(Math.abs(sumOfSquaredDeviation - 38) < 1e-9);
    assert.deepEqual([service.total('db'), service.total('level'), errors], [0.5, -1.5, []]);
  });

  test('every legal name lands, under types that stored series rely on', async (t) => {
    const { service, sink, run, codes } = await setUp(t, { prefix: 'p'.repeat(50) });
    run((bag) => {
      for (const name of [
        'a/_b',
        'a__b',
        'Users.viewed/x',
        `${'n'.repeat(149)}1`,
        `${'n'.repeat(149)}2`,
      ])
        bag.increment(name, { text: `\ud800${'é'.repeat(500)}` });
    });
    await close(sink);
    const paths = [...service.descriptors.keys()]
      .filter((type) => type.includes('ppp'))
      .map((type) => type.split('p.')[1]);
    assert.deepEqual(paths, [
      'a__b',
      'Users.viewed/x',
      `${'n'.repeat(119)}5820f8c0`,
      `${'n'.repeat(119)}5bf031c6`,
      'job.duration_seconds',
    ]);
    assert.deepEqual(
      [codes(), service.refusals, service.total('reqstats.dropped_measurements')],
      [['NAME_CONFLICT'], [], 1],
    );
  });

  test('label keys beyond what a descriptor takes are folded', async (t) => {
    const { service, sink, run, codes } = await setUp(t, { resource: { type: 'global' } });
    run((bag) => {
      for (let i = 0; i < 40; i++) bag.increment('n', { [`k${i}`]: 1 });
    });
    await close(sink);
    assert.deepEqual([service.total('n'), service.refusals, codes()], [40, [], ['LIMIT_EXCEEDED']]);
  });

  test('450 series take three calls, and one that fails holds back no other', async (t) => {
    const { service, sink, run } = await setUp(t);
    service.fail = () => (service.writes.length === 1 ? { code: 7 } : undefined);
    run((bag) => {
      for (let i = 0; i < 449; i++) bag.increment('n', { i });
    });
    await flush(sink);
    assert.deepEqual(
      [service.writes.map(({ length }) => length).sort(), service.series.size],
      [[200, 200, 50], 450 - service.writes[0].length],
    );
    await flush(sink);
    assert.equal(service.total('n'), 449);
  });

  test('a metric that has its whole request refused is set apart, so the others land', async (t) => {
    const { service, sink, run, errors } = await setUp(t);
    service.fail = (_, { timeSeries }) =>
      timeSeries.some(({ metric }) => metric.type.endsWith('/bad')) ? { code: 3 } : undefined;
    run((bag) => [bag.increment('bad'), bag.increment('good')]);
    await flush(sink);
    assert.deepEqual([service.total('good'), service.total('bad'), errors.length], [1, 0, 1]);
  });

  for (const resource of [
    undefined,
    { type: 'gce_instance', labels: { instance_id: '1', zone: 'us-east1-b' } },
  ]) {
    test(`two instances with the same config write separate series, on ${resource?.type ?? 'the default resource'}`, async (t) => {
      const { service, sink, make, run } = await setUp(t, { resource });
      const sinks = [sink, make()];
      for (const each of sinks) run(undefined, each);
      await Promise.all(sinks.map((each) => close(each)));
      assert.deepEqual(
        [service.find('n').map((series) => series.resource.type), service.refusals],
        [Array(2).fill(resource?.type ?? 'generic_task'), []],
      );
    });
  }

  test('a flush after each of two requests 500 ms apart waits out the spacing', async (t) => {
    const { service, sink, run, errors } = await setUp(t);
    run();
    await flush(sink);
    await step(500);
    run();
    await flush(sink);
    const arrivedAt = now();
    await flush(sink);
    assert.deepEqual(
      [service.total('n'), service.writes.length, service.refusals, errors],
      [2, 2, [], []],
    );
    assert.ok(service.find('n')[0].end <= arrivedAt + 10, 'the point is dated ahead');
  });

  test('close one second after a periodic write retries a transient failure; a second close is harmless', async (t) => {
    const { service, sink, run } = await setUp(t, { intervalMs: 5000 });
    run();
    await step(5000);
    await until(() => service.total('n') === 1);
    await step(1000);
    run();
    service.fail = () => (service.writes.length === 2 ? { code: 14 } : undefined);
    await close(sink);
    await close(sink);
    assert.deepEqual([service.total('n'), service.writes.length, service.refusals], [2, 3, []]);
  });

  for (const [code, remedy] of [
    [5, /Check the project id/],
    [7, /roles\/monitoring\.metricWriter/],
    [8, /quota.*dropLabels/],
    [16, /GOOGLE_APPLICATION_CREDENTIALS/],
  ]) {
    test(`code ${code} is reported once with its remedy, and the totals arrive after it`, async (t) => {
      const { service, sink, run, errors } = await setUp(t);
      service.fail = () => (service.writes.length <= 2 ? { code } : undefined);
      for (let i = 0; i < 3; i++) {
        run();
        await flush(sink);
      }
      assert.deepEqual([service.total('n'), errors.length], [3, 1]);
      assert.match(errors[0].message, remedy);
    });
  }

  test('close reports the loss when the service hangs', async (t) => {
    const { service, sink, run, errors } = await setUp(t);
    service.fail = () => 'hang';
    run();
    await close(sink, { timeoutMs: 300 });
    assert.match(errors[0].message, /Time ran out/);
  });

  test('a URL takes a project with a colon, in quotes or as a query', async (t) => {
    const service = await CloudMonitoring.start(t, 'example.com:proj');
    for (const url of [
      `"stackdriver://Example.com:proj?emulator=${service.emulator}"\r`,
      `stackdriver:?projectId=example.com:proj&emulator=${service.emulator}`,
    ]) {
      const sink = createSink(url);
      track(sink, 'job', (bag) => bag.increment('n'));
      await close(sink);
    }
    assert.equal(service.total('n'), 2);
  });
});

describe('in a process of its own', { concurrency: 2 }, () => {
  /** The sink with `clientOptions`, which unlike `emulator` leaves detection on. */
  const script = (service, body, { before = '', options = '' } = {}) => `
    import { close, flush, track } from 'reqstats';
    import { stackdriver } from 'reqstats/sinks';
    import { createRequire } from 'node:module';
    const { grpc } = createRequire(import.meta.resolve('@google-cloud/monitoring'))('google-gax');
    const clientOptions = { servicePath: '127.0.0.1', port: ${service.port}, sslCreds: grpc.credentials.createInsecure(), universeDomain: 'googleapis.com' };
    ${before}
    const sink = stackdriver({ projectId: 'my-project', clientOptions, ${options} });
    const run = () => track(sink, 'job', (bag) => bag.increment('n'));
    ${body}`;

  test('the resource is detected from the metadata server and the environment', async (t) => {
    const service = await CloudMonitoring.start(t);
    metadata.set('instance', '{}').set('instance/zone', 'projects/1/zones/us-east1-b');
    t.after(() => metadata.clear());
    await runScript(t, script(service, 'run(); await close(sink);'), {
      env: { GAE_SERVICE: 'web' },
    });
    metadata.set('instance/region', 'projects/1/regions/europe-west1');
    await runScript(t, script(service, 'run(); await close(sink);'), {
      env: { K_SERVICE: 'shop' },
    });
    assert.deepEqual(
      service
        .find('n')
        .map(({ resource: { labels } }) => [labels.location, labels.namespace, labels.job]),
      [
        ['us-east1-b', 'default', 'web'],
        ['europe-west1', 'default', 'shop'],
      ],
    );
  });

  test('where the timer starves, an arriving record triggers the overdue write', async (t) => {
    const service = await CloudMonitoring.start(t);
    // The process is frozen for a minute: the clock moves on, and no timer fires.
    const before = 'const realNow = Date.now; Date.now = () => realNow() - 61_000;';
    const body = `
      Date.now = realNow;
      run();
      setInterval(() => {}, 1000);`;
    void runScript(t, script(service, body, { before, options: "resource: { type: 'global' }" }));
    await until(() => service.total('n') === 1);
  });

  test('a process that never closes still exits, and sends its last totals without the wait', async (t) => {
    const service = await CloudMonitoring.start(t);
    const { code, stderr } = await runScript(
      t,
      script(service, 'run(); await flush(sink); run();', {
        options: "resource: { type: 'global' }",
      }),
    );
    assert.deepEqual([code, service.total('n')], [0, 2]);
    assert.equal(stderr, '');
  });

  test('and says what it could not send, if the service hangs', async (t) => {
    const service = await CloudMonitoring.start(t);
    service.fail = () => 'hang';
    const options = "resource: { type: 'global' }";
    const { code, stderr } = await runScript(t, script(service, 'run(); run();', { options }));
    assert.equal(code, 0);
    assert.match(
      stderr,
      /^.*Time ran out before Cloud Monitoring .*, so 2 records may be lost.*\n$/,
    );
  });

  test('the totals arrive once credentials appear', async (t) => {
    const service = await CloudMonitoring.start(t);
    const before = `
      let hasCredentials = false;
      const { GoogleAuth } = createRequire(import.meta.resolve('@google-cloud/monitoring'))('google-gax');
      clientOptions.auth = new GoogleAuth();
      clientOptions.auth.getUniverseDomain = async () => {
        if (!hasCredentials) throw new Error('Could not load the default credentials');
        return 'googleapis.com';
      };`;
    const body =
      'run(); await flush(sink); run(); await flush(sink); hasCredentials = true; await close(sink);';
    const { code, stderr } = await runScript(
      t,
      script(service, body, { before, options: "resource: { type: 'global' }" }),
    );
    assert.deepEqual([code, service.total('n'), stderr.trim().split('\n').length], [0, 2, 1]);
  });

  test('an app on Prometheus alone loads no optional package', async (t) => {
    const { stdout } = await runScript(
      t,
      `
      import { createRequire } from 'node:module';
      import { createSink } from 'reqstats/sinks';
      createSink('prometheus:');
      console.log(Object.keys(createRequire(import.meta.url).cache).join());`,
    );
    assert.match(stdout, /prom-client/);
    assert.doesNotMatch(stdout, /google|grpc|hot-shots/);
  });
});

for (const name of EXAMPLES) {
  test(`with no credentials, the ${name} example reports once and keeps serving`, async (t) => {
    const app = await startExample(t, name, 'stackdriver://my-project');
    await app.printed(/no valid credentials/);
    await sendTraffic(app.url);
    const { stderr } = await app.stop();
    assert.equal(stderr.match(/no valid credentials/g).length, 1);
    assert.match(stderr, /closed with totals that Cloud Monitoring never took/);
  });
}
