// A loopback MetricService built from Google's protos, which enforces the rules that Google
// documents for custom metrics. It is a model of the service, not the service.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { fromJSON } from '@grpc/proto-loader';
import { now } from './clock.js';
import './no-google.js';

const require = createRequire(import.meta.url);
const clientFile = require.resolve('@google-cloud/monitoring');
const { grpc, protobuf } = createRequire(clientFile)('google-gax');
const protos = require(join(dirname(clientFile), '../protos/protos.json'));
const root = protobuf.Root.fromJSON(protos);
const { service } = grpc.loadPackageDefinition(
  fromJSON(protos, { longs: Number, enums: String, oneofs: true, arrays: true }),
).google.monitoring.v3.MetricService;

export const insecure = () => grpc.credentials.createInsecure();

const RESOURCES = {
  global: [],
  generic_task: ['job', 'location', 'namespace', 'task_id'],
  generic_node: ['location', 'namespace', 'node_id'],
  gce_instance: ['instance_id', 'zone'],
  k8s_container: ['cluster_name', 'container_name', 'location', 'namespace_name', 'pod_name'],
  gae_instance: ['instance_id', 'location', 'module_id', 'version_id'],
};
const VALUE_TYPES = {
  doubleValue: 'DOUBLE',
  int64Value: 'INT64',
  boolValue: 'BOOL',
  stringValue: 'STRING',
  distributionValue: 'DISTRIBUTION',
};
const PAGE_SIZE = 3;

const toMs = (time) => time && (time.seconds ?? 0) * 1000 + (time.nanos ?? 0) / 1e6;
const sorted = (labels = {}) => Object.entries(labels).sort();
const identity = ({ metric, resource }) =>
  JSON.stringify([metric.type, sorted(metric.labels), resource?.type, sorted(resource?.labels)]);
const magnitude = (value) =>
  value.distributionValue?.count ?? value.doubleValue ?? value.int64Value ?? 0;

class Refusal extends Error {
  constructor(code, details, metadata) {
    super(details);
    Object.assign(this, { code, details, metadata });
  }
}

function demand(condition, reason, code = 3) {
  if (!condition) throw new Refusal(code, reason);
}

function checkDescriptor({ type, metricKind, valueType, labels }) {
  demand(
    /^custom\.googleapis\.com(\/[A-Za-z\d][\w.]*)+$/.test(type) && type.length <= 200,
    'illegal metric type',
  );
  demand(['GAUGE', 'CUMULATIVE'].includes(metricKind), 'illegal metric kind');
  demand(
    Object.values(VALUE_TYPES).includes(valueType) && valueType !== 'STRING',
    'illegal value type',
  );
  demand(labels.length <= 30, 'more than 30 labels');
  demand(
    labels.every(({ key }) => /^[a-z][a-z\d_]{0,99}$/.test(key)),
    'illegal label key',
  );
}

function checkDistribution({
  count = 0,
  mean = 0,
  sumOfSquaredDeviation = 0,
  range,
  bucketOptions,
  bucketCounts,
}) {
  const bounds = bucketOptions?.explicitBuckets?.bounds;
  demand(bounds?.length > 0, 'bucket options are required');
  demand(bounds.length < 200 && bucketCounts.length <= bounds.length + 1, 'too many buckets');
  demand(
    bounds.every((bound, i) => i === 0 || bound > bounds[i - 1]),
    'bounds must rise',
  );
  demand(count === bucketCounts.reduce((a, b) => a + b, 0), 'count differs from the bucket counts');
  demand(!range, 'range is not supported');
  demand(Number.isFinite(mean) && sumOfSquaredDeviation >= 0, 'illegal mean or deviation');
  demand(
    count > 0 || (mean === 0 && sumOfSquaredDeviation === 0),
    'an empty distribution has a mean',
  );
}

function checkInterval(kind, { start, end, value }, last) {
  demand(end > now() - 86_400_000 && end < now() + 300_000, 'end time out of range');
  demand(!last || end > last.end, 'points must be written in order');
  demand(!last || end - last.end >= 5000, 'points written too often', 9);
  if (kind === 'GAUGE')
    return demand(start === undefined || start === end, 'a gauge has no start time');
  demand(start < end, 'start must be before end');
  if (start === last?.start)
    demand(magnitude(value) >= magnitude(last.value), 'a cumulative value fell');
  else demand(!last || start >= last.end + 1, 'a reset must start after the last end');
}

function summaryTrailer(total, stored) {
  const name = 'google.monitoring.v3.CreateTimeSeriesSummary';
  const value = root
    .lookupType(name)
    .encode({ totalPointCount: total, successPointCount: stored })
    .finish();
  const status = root
    .lookupType('google.rpc.Status')
    .encode({ code: 3, details: [{ type_url: `type.googleapis.com/${name}`, value }] });
  const metadata = new grpc.Metadata();
  metadata.set('grpc-status-details-bin', Buffer.from(status.finish()));
  return metadata;
}

export class CloudMonitoring {
  descriptors = new Map();
  /** The latest point of each series. */
  series = new Map();
  /** The series of each write, taken or not. */
  writes = [];
  /** Why writes broke a rule. Staged failures are not among them. */
  refusals = [];
  descriptorCalls = 0;
  /** How long each answer takes. */
  delayMs = 0;
  maxDescriptors = 10_000;
  maxSeriesOfResource = 200_000;
  /** Given a method and its request, may stage a failure: `{ code, details, afterStoring }`, or 'hang'. */
  fail = () => undefined;

  static async start(t, project = 'my-project') {
    const self = new CloudMonitoring();
    const server = new grpc.Server();
    const handler =
      (method) =>
      ({ request }, answer) => {
        const done = (...result) =>
          self.delayMs ? setTimeout(answer, self.delayMs, ...result) : answer(...result);
        if (method !== 'createTimeSeries') self.descriptorCalls++;
        else self.writes.push(request.timeSeries);
        const staged = self.fail(method, request);
        if (staged === 'hang') return;
        try {
          demand(request.name.split('/')[1] === project, 'no such project', 5);
          const reply = !staged || staged.afterStoring ? self[method](request) : undefined;
          done(staged ? { details: 'staged failure', ...staged } : null, reply);
        } catch (error) {
          self.refusals.push(error.message);
          done(error);
        }
      };
    const methods = [
      'createTimeSeries',
      'createMetricDescriptor',
      'listMetricDescriptors',
      'deleteMetricDescriptor',
    ];
    server.addService(
      service,
      Object.fromEntries(methods.map((method) => [method, handler(method)])),
    );
    self.port = await promisify(server.bindAsync.bind(server))(
      '127.0.0.1:0',
      grpc.ServerCredentials.createInsecure(),
    );
    self.emulator = `127.0.0.1:${self.port}`;
    t.after(() => server.forceShutdown());
    return self;
  }

  find(path) {
    return [...this.series.values()].filter(({ type }) => type === `custom.googleapis.com/${path}`);
  }

  /** The sum of a metric's values, or of its distributions' counts. */
  total(path) {
    return this.find(path).reduce((total, { value }) => total + magnitude(value), 0);
  }

  createTimeSeries({ timeSeries }) {
    demand(timeSeries.length >= 1 && timeSeries.length <= 200, 'a request takes 1 to 200 series');
    demand(
      timeSeries.every(({ points }) => points.length === 1),
      'a series takes one point',
    );
    // A descriptor that cannot be made refuses the whole request, with no summary.
    for (const each of timeSeries) this.#describe(each);
    const seen = new Set();
    const refusals = timeSeries.flatMap((each) => {
      try {
        demand(!seen.has(identity(each)), 'a series comes twice');
        seen.add(identity(each));
        this.#store(each);
        return [];
      } catch (error) {
        return [error];
      }
    });
    if (refusals.length === 0) return {};
    throw new Refusal(
      refusals[0].code,
      refusals[0].message,
      summaryTrailer(timeSeries.length, timeSeries.length - refusals.length),
    );
  }

  createMetricDescriptor({ metricDescriptor }) {
    checkDescriptor(metricDescriptor);
    const known = this.descriptors.get(metricDescriptor.type);
    demand(
      known || this.descriptors.size < this.maxDescriptors,
      'metric descriptor quota exceeded',
      8,
    );
    demand(
      !known || ['metricKind', 'valueType'].every((key) => known[key] === metricDescriptor[key]),
      'kind and value type never change',
    );
    this.descriptors.set(metricDescriptor.type, metricDescriptor);
    return metricDescriptor;
  }

  listMetricDescriptors({ filter = '', pageToken }) {
    const [, prefix = ''] = /^metric\.type = starts_with\("(.*)"\)$/.exec(filter) ?? [];
    const all = [
      { type: 'compute.googleapis.com/instance/uptime' },
      ...this.descriptors.values(),
    ].filter(({ type }) => type.startsWith(prefix));
    const from = Number(pageToken || 0);
    const to = from + PAGE_SIZE;
    return {
      metricDescriptors: all.slice(from, to),
      nextPageToken: to < all.length ? String(to) : '',
    };
  }

  deleteMetricDescriptor({ name }) {
    const type = name.split('/metricDescriptors/')[1];
    demand(this.descriptors.delete(type), 'no such descriptor', 5);
    for (const [key, series] of this.series) if (series.type === type) this.series.delete(key);
    return {};
  }

  #describe({ metric, metricKind = 'GAUGE', unit, points }) {
    const known = this.descriptors.get(metric.type);
    const keys = new Set([
      ...(known?.labels ?? []).map(({ key }) => key),
      ...Object.keys(metric.labels ?? {}),
    ]);
    const fresh = {
      type: metric.type,
      metricKind,
      valueType: VALUE_TYPES[points[0].value.value],
      unit,
    };
    this.createMetricDescriptor({
      metricDescriptor: { ...(known ?? fresh), labels: [...keys].map((key) => ({ key })) },
    });
  }

  #store(series) {
    const {
      metric,
      resource,
      metricKind,
      points: [{ interval, value }],
    } = series;
    const descriptor = this.descriptors.get(metric.type);
    demand(RESOURCES[resource?.type], 'the resource type is not writable');
    demand(
      String(
        Object.keys(resource.labels ?? {})
          .filter((key) => key !== 'project_id')
          .sort(),
      ) === String(RESOURCES[resource.type]),
      'wrong resource labels',
    );
    demand(
      /^(global|[a-z]+-[a-z]+\d+(-[a-z])?)$/.test(resource.labels?.location ?? 'global'),
      'unknown location',
    );
    demand(
      !metricKind || metricKind === descriptor.metricKind,
      'the kind differs from the descriptor',
    );
    demand(
      VALUE_TYPES[value.value] === descriptor.valueType,
      'the value type differs from the descriptor',
    );
    demand(
      Object.values(metric.labels ?? {}).every((text) => Buffer.byteLength(text) <= 1024),
      'a label value is too long',
    );
    if (value.distributionValue) checkDistribution(value.distributionValue);
    const point = { start: toMs(interval.startTime), end: toMs(interval.endTime), value };
    const last = this.series.get(identity(series));
    checkInterval(descriptor.metricKind, point, last);
    const owner = JSON.stringify([resource.type, sorted(resource.labels)]);
    const isRoomy = last || this.series.size < this.maxSeriesOfResource;
    demand(
      isRoomy ||
        [...this.series.values()].filter((each) => each.owner === owner).length <
          this.maxSeriesOfResource,
      'too many active series',
      8,
    );
    this.series.set(identity(series), {
      ...point,
      type: metric.type,
      labels: metric.labels ?? {},
      resource,
      owner,
    });
  }
}
