// Sinks with a way to read one total from their far end, so that one test runs on each.
import { close, flush } from 'reqstats';
import { createSink } from 'reqstats/sinks';
import { otelSdk, udpAgent } from './back-ends.js';
import { sum } from './common.js';
import { otlpReceiver } from './otlp-receiver.js';
import { scrape, servePages } from './scrape.js';

const has = (labels, wanted) =>
  Object.entries(wanted).every(([key, value]) => labels[key] === value);
const totalOf = (values) => (values.length > 0 ? sum(values, (value) => value) : undefined);

/** Each gives its config, and reads a counter's total, a gauge's level or a timer's count. */
const FAR_ENDS = {
  Prometheus: (t) => ({
    config: 'prometheus:',
    async read(sink, type, name, labels) {
      this.url ??= await servePages(t, sink);
      const suffix = { counter: '_total', gauge: '', timer: '_seconds_count' }[type];
      return (await scrape(this.url)).total(name.replaceAll('.', '_') + suffix, labels);
    },
  }),
  async 'Cloud Monitoring'(t) {
    const { CloudMonitoring } = await import('./cloud-monitoring.js');
    const service = await CloudMonitoring.start(t);
    return {
      config: `stackdriver://my-project?emulator=${service.emulator}`,
      async read(sink, type, name, labels) {
        await flush(sink, { timeoutMs: 240_000 });
        const series = service.find(type === 'timer' ? `${name}_seconds` : name);
        return totalOf(
          series
            .filter((each) => has(each.labels, labels))
            .map(({ value }) => Number(value.distributionValue?.count ?? value.doubleValue)),
        );
      },
    };
  },
  async StatsD(t) {
    const agent = await udpAgent(t);
    return {
      config: `statsd://127.0.0.1:${agent.port}?dialect=datadog`,
      async read(sink, type, name, labels) {
        await flush(sink, { timeoutMs: 240_000 });
        // Datagrams arrive in order, so one of our own tells that the sink's have.
        await agent.settled();
        const points = agent.lines(`${name}:`).map((line) => {
          const [, value, tags = ''] = /:(.*?)\|\w+(?:\|#([^|]*))?/.exec(line);
          return {
            value: Number(value),
            tags,
            labels: Object.fromEntries(tags.split(',').map((tag) => tag.split(/:(.*)/))),
          };
        });
        const latest =
          type === 'gauge'
            ? [...new Map(points.map((point) => [point.tags, point])).values()]
            : points;
        return totalOf(
          latest
            .filter((point) => has(point.labels, labels))
            .map(({ value }) => (type === 'timer' ? 1 : value)),
        );
      },
    };
  },
  async OTLP(t) {
    const receiver = await otlpReceiver(t);
    return {
      config: `otlp:${receiver.url}`,
      async read(sink, _type, name, labels) {
        // An export has every series, so one that has expired is missing from it.
        const before = receiver.requests.length;
        await flush(sink, { timeoutMs: 240_000 });
        if (receiver.requests.length > before) this.points = receiver.requests.at(-1).points;
        return totalOf(
          this.points
            .filter(
              ({ name: own, attributes }) =>
                own === name &&
                has({ ...attributes, http_route: attributes['http.route'] }, labels),
            )
            .map(({ count, value }) => count ?? value),
        );
      },
    };
  },
  OpenTelemetry() {
    const { provider, read } = otelSdk();
    return {
      config: { type: 'otel', meter: provider.getMeter('test') },
      async read(_sink, _type, name, labels) {
        const points = (await read(name))?.dataPoints ?? [];
        return totalOf(
          points
            .filter(({ attributes }) =>
              has({ ...attributes, http_route: attributes['http.route'] }, labels),
            )
            .map(({ value }) => value.count ?? value),
        );
      },
    };
  },
};

export const FAR_END_NAMES = Object.keys(FAR_ENDS);

/** A sink that is closed when the test ends. `total` is `undefined` where there is no such series. */
export async function startFarEnd(t, name, shared) {
  let sink;
  t.after(() => close(sink, { timeoutMs: 20_000 }));
  const end = await FAR_ENDS[name](t);
  sink = createSink(end.config, shared);
  return { sink, total: (type, metric, labels = {}) => end.read(sink, type, metric, labels) };
}
