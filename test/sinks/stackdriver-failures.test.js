import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { describe, test } from 'node:test';
import { close, flush, track } from 'reqstats';
import { createSink, stackdriver } from 'reqstats/sinks';
import { now, skipPauses, step, stepToNext } from '../support/clock.js';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { collectErrors, listen, until } from '../support/common.js';

skipPauses();

/** Long enough for every retry. */
const LONG = { timeoutMs: 240_000 };

function using(t, sink) {
  const problems = collectErrors();
  t.after(() => close(sink, { timeoutMs: 0 }));
  const count = (...names) =>
    track(sink, 'job', (bag) => names.map((name) => bag.increment(name)), {
      onError: problems.onError,
    });
  return { ...problems, sink, count };
}

async function setUp(t, options) {
  const service = await CloudMonitoring.start(t);
  const sink = stackdriver({
    projectId: 'my-project',
    emulator: service.emulator,
    intervalMs: 86_400_000,
    ...options,
  });
  return { service, ...using(t, sink) };
}

test('a service that takes 12 s to answer succeeds', async (t) => {
  const { service, sink, count, errors } = await setUp(t);
  service.delayMs = 20;
  service.fail = () => void step(12_000);
  count('n');
  await flush(sink, LONG);
  assert.deepEqual([service.total('n'), service.writes.length, errors], [1, 1, []]);
});

test('40 flushes at once in an outage share their calls, back off from 1 s, and stay within 20 s of the clock', async (t) => {
  const { service, sink, count } = await setUp(t);
  const calls = [];
  service.fail = (_, { timeSeries }) => {
    calls.push({ at: now(), end: timeSeries[0].points[0].interval.endTime.seconds * 1000 });
    return { code: 14 };
  };
  count('n');
  await Promise.all(Array.from({ length: 40 }, () => flush(sink, { timeoutMs: 20_000 })));
  assert.ok(calls.length >= 2 && calls.length <= 6, `${calls.length} calls`);
  assert.ok(calls[1].at - calls[0].at >= 950);
  // Each flush starts its backoff anew, and so would date its points further and further ahead.
  for (let i = 0; i < 12; i++) await flush(sink, { timeoutMs: 10_000 });
  assert.ok(Math.max(...calls.map(({ at, end }) => end - at)) <= 20_000);
  service.fail = () => undefined;
  await close(sink, LONG);
  assert.deepEqual([service.total('n'), service.refusals], [1, []]);
});

test('a flush that gives up ends the call that hangs, so that the next need not wait for it', async (t) => {
  const { service, sink, count } = await setUp(t);
  service.fail = () => (service.writes.length === 1 ? (stepToNext() ?? 'hang') : undefined);
  count('n');
  await flush(sink, { timeoutMs: 8000 });
  await flush(sink, { timeoutMs: 15_000 });
  assert.equal(service.total('n'), 1);
});

for (const [code, details, remedy] of [
  [7, 'This API method requires billing to be enabled.', /Link a billing account/],
  [9, 'Billing account for project is not found.', /Link a billing account/],
  [
    3,
    'One or more TimeSeries could not be written: Unrecognized region or location.: timeSeries[0-1]',
    /region or zone, or global/,
  ],
  [3, 'Monitored resource has too many time series (custom metrics).', /200,000 .* taskId/],
  [3, 'Points must be written in order.', /its own taskId/],
  [
    3,
    'Field timeSeries[0].unit had an invalid value.',
    /for the reason that follows: .*invalid value/,
  ],
  [
    3,
    'Value type for metric custom.googleapis.com/n must be INT64, but is DOUBLE.',
    /Rename .* Deleting .* destroys all of its history/,
  ],
]) {
  test(`the remedy for "${details}"`, async (t) => {
    const { service, sink, count, errors } = await setUp(t);
    service.fail = () => (service.writes.length === 1 ? { code, details } : undefined);
    count('n');
    await flush(sink, LONG);
    assert.match(errors[0].message, remedy);
    assert.equal(/delet/i.test(errors[0].message), details.startsWith('Value type'));
  });
}

for (const isNamed of [true, false]) {
  test(`a second metric's fault is reported too, once, where the service ${isNamed ? 'names it' : 'names none'}`, async (t) => {
    const { service, sink, count, errors } = await setUp(t);
    service.fail = (_, { timeSeries }) => {
      const bad = timeSeries.find(({ metric }) => metric.type.includes('/bad'));
      return bad && { code: 3, details: isNamed ? `${bad.metric.type} is refused.` : 'Refused.' };
    };
    for (const names of [['bad1'], ['bad1', 'bad2'], ['bad1', 'bad2']]) {
      count(...names);
      await flush(sink, LONG);
    }
    assert.deepEqual([errors.length, service.total('job.duration_seconds')], [2, 3]);
  });
}

test('with taskId a restart writes to the same series, and a resource may name its project', async (t) => {
  const service = await CloudMonitoring.start(t);
  for (const resource of [undefined, { type: 'global', labels: { project_id: 'my-project' } }]) {
    for (let i = 0; i < 2; i++) {
      const { sink, count } = using(
        t,
        createSink(`stackdriver://my-project?emulator=${service.emulator}&taskId=web-1`, {
          resource,
        }),
      );
      count('n');
      await close(sink, LONG);
      await step(6000);
    }
  }
  assert.deepEqual(
    [
      service
        .find('n')
        .map(({ labels, resource }) => [resource.labels.task_id, labels.reqstats_task]),
      service.refusals,
    ],
    [
      [
        ['web-1', undefined],
        [undefined, 'web-1'],
      ],
      [],
    ],
  );
});

test('a resource type that takes no custom metrics fails at set-up', () => {
  for (const type of ['cloud_run_revision', 'cloud_run_job', 'cloud_function', 'gae_app', '']) {
    assert.throws(() => stackdriver({ resource: { type } }), {
      code: 'INVALID_CONFIG',
      message: /generic_task/,
    });
  }
});

describe('over REST', () => {
  const { googleAuthLibrary } = createRequire(import.meta.resolve('@google-cloud/monitoring'))(
    'google-gax',
  );

  /** The first call gets `fail`, and every later one succeeds. */
  async function setUpRest(t, fail) {
    const bodies = [];
    const url = await listen(t, async (req, res) => {
      bodies.push(JSON.parse(Buffer.concat(await req.toArray())));
      if (bodies.length === 1) fail(res);
      else res.setHeader('content-type', 'application/json').end('{}');
    });
    const clientOptions = {
      fallback: true,
      protocol: 'http',
      apiEndpoint: '127.0.0.1',
      port: Number(new URL(url).port),
      authClient: new googleAuthLibrary.PassThroughClient(),
    };
    const options = {
      projectId: 'my-project',
      resource: { type: 'global' },
      intervalMs: 86_400_000,
    };
    return { bodies, ...using(t, stackdriver({ ...options, clientOptions })) };
  }
  const json = (code, status) => (res) =>
    res
      .writeHead(code, { 'content-type': 'application/json' })
      .end(JSON.stringify({ error: { code, status, message: 'No.' } }));

  for (const [what, fail, remedy, calls] of [
    ['403', json(403, 'PERMISSION_DENIED'), /metricWriter/, 1],
    ['429', json(429, 'RESOURCE_EXHAUSTED'), /quota/, 1],
    ['503', json(503, 'UNAVAILABLE'), /did not take a call/, 2],
    ["a proxy's 502", (res) => res.writeHead(502).end('<html>'), /did not take a call/, 2],
    ['a dropped connection', (res) => res.destroy(), /did not take a call/, 2],
    ['no answer', stepToNext, /no answer in time/, 2],
  ]) {
    test(`${what} is reported, and retried only if it is transient`, async (t) => {
      const { bodies, sink, count, errors } = await setUpRest(t, fail);
      count('n');
      await flush(sink, LONG);
      await until(() => errors.length);
      assert.match(errors[0].message, remedy);
      assert.deepEqual([bodies.length, errors.length], [calls, 1]);
    });
  }
});

test('a refusal with a summary stored the other series, so no metric is set apart', async (t) => {
  const { service, sink, count, errors } = await setUp(t);
  const type = 'custom.googleapis.com/bad';
  service.createMetricDescriptor({
    metricDescriptor: { type, metricKind: 'GAUGE', valueType: 'DOUBLE', labels: [] },
  });
  count('bad', 'good');
  await flush(sink, LONG);
  assert.deepEqual([service.total('good'), service.writes.length, errors.length], [1, 1, 1]);
  assert.match(errors[0].message, /another kind or value type/);
});
