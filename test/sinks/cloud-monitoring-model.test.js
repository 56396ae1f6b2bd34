// The stackdriver tests prove something only if their service refuses what Google refuses.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MetricServiceClient } from '@google-cloud/monitoring';
import { CloudMonitoring, insecure } from '../support/cloud-monitoring.js';

const now = Math.floor(Date.now() / 1000);
const at = (seconds) => ({ seconds: now + seconds });
const point = (start, end, value = { doubleValue: 5 }) => ({
  points: [{ interval: { startTime: at(start), endTime: at(end) }, value }],
});
const metric = (path, labels) => ({ metric: { type: `custom.googleapis.com/${path}`, labels } });
const series = (...parts) =>
  Object.assign(
    {
      ...metric('known'),
      resource: { type: 'global' },
      metricKind: 'CUMULATIVE',
      ...point(-60, 0),
    },
    ...parts,
  );
const bucketOptions = { explicitBuckets: { bounds: [1] } };
const distribution = (fields) =>
  series(
    metric('d'),
    point(-60, 0, {
      distributionValue: { count: 1, mean: 1, bucketCounts: [0, 1], bucketOptions, ...fields },
    }),
  );
const many = (length, make) => Array.from({ length }, (_, i) => make(i));

const BAD_WRITES = [
  [/1 to 200/, []],
  [/1 to 200/, many(201, (i) => series(metric('a', { i })))],
  [/one point/, [series({ points: [] })]],
  [/comes twice/, [series(metric('twice')), series(metric('twice'))]],
  [/in order/, [series(point(-60, -30))]],
  [/too often/, [series(point(-60, -26))]],
  [/out of range/, [series(metric('a'), point(-90_001, -90_000))]],
  [/out of range/, [series(point(-60, 900))]],
  [/metric kind/, [series(metric('delta'), { metricKind: 'DELTA' })]],
  [/value type/, [series(metric('text'), point(-60, 0, { stringValue: 'x' }))]],
  [/before end/, [series(point(0, 0))]],
  [/fell/, [series(point(-60, 0, { doubleValue: 4 }))]],
  [/reset/, [series(point(-50, 0))]],
  [/no start time/, [series(metric('kindless'), { metricKind: undefined })]],
  [/kind differs/, [series({ metricKind: 'GAUGE' })]],
  [/value type differs/, [series(point(-60, 0, { int64Value: 9 }))]],
  [/metric type/, [series(metric('a/_b'))]],
  [/metric type/, [series(metric('a'.repeat(179)))]],
  [/metric type/, [series({ metric: { type: 'example.com/a' } })]],
  [/30 labels/, [series(metric('a', Object.fromEntries(many(31, (i) => [`k${i}`, 'v']))))]],
  [/label key/, [series(metric('a', { userType: 'v' }))]],
  [/too long/, [series(metric('a', { k: 'é'.repeat(513) }))]],
  [/count differs/, [distribution({ count: 2 })]],
  [/bucket options/, [distribution({ bucketOptions: undefined })]],
  [
    /too many buckets/,
    [distribution({ bucketOptions: { explicitBuckets: { bounds: many(200, (i) => i) } } })],
  ],
  [/range/, [distribution({ range: { min: 1, max: 1 } })]],
  [/empty distribution/, [distribution({ count: 0, bucketCounts: [] })]],
  [/not writable/, [series({ resource: { type: 'cloud_run_revision' } })]],
  [/resource labels/, [series({ resource: { type: 'generic_task', labels: { job: 'j' } } })]],
];

test('the loopback service refuses a bad write of each kind', async (t) => {
  const service = await CloudMonitoring.start(t);
  const client = new MetricServiceClient({
    servicePath: '127.0.0.1',
    port: service.port,
    sslCreds: insecure(),
    projectId: 'my-project',
    universeDomain: 'googleapis.com',
  });
  t.after(() => client.close());
  const write = (timeSeries, name = 'projects/my-project') =>
    client.createTimeSeries({ name, timeSeries });
  await write([series(point(-60, -30))]);
  for (const [message, timeSeries] of BAD_WRITES)
    await assert.rejects(write(timeSeries), { message }, String(message));

  await assert.rejects(
    write([series(point(0, 0)), distribution({})]),
    ({ statusDetails: [summary] }) =>
      summary.totalPointCount === 2 && summary.successPointCount === 1,
  );
  assert.equal(service.total('d'), 1);
  await assert.rejects(write([series()], 'projects/other'), { code: 5 });
  service.maxSeriesOfResource = 1;
  await assert.rejects(write([series(metric('known', { k: 'v' }))]), {
    code: 8,
    message: /active series/,
  });
  service.maxDescriptors = 1;
  await assert.rejects(
    write([series(), series(metric('new'))]),
    (error) => error.code === 8 && !error.statusDetails?.length,
  );
  await write([series()]);
});
