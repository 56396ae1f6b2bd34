// An OpenTelemetry SDK that prints its metrics as JSON lines, to try the otel sink with:
//   METRICS_SINK=otel: node --import ./examples/otel-sdk.js examples/express/server.js
import { metrics } from '@opentelemetry/api';
import {
  MeterProvider,
  PeriodicExportingMetricReader,
  type PushMetricExporter,
} from '@opentelemetry/sdk-metrics';

const exporter: PushMetricExporter = {
  export({ scopeMetrics }, done) {
    for (const { descriptor, dataPoints } of scopeMetrics.flatMap((scope) => scope.metrics)) {
      for (const { attributes, value } of dataPoints) {
        console.log(JSON.stringify({ name: descriptor.name, attributes, value }));
      }
    }
    done({ code: 0 });
  },
  async forceFlush() {},
  async shutdown() {},
};
const provider = new MeterProvider({
  readers: [new PeriodicExportingMetricReader({ exporter, exportIntervalMillis: 30_000 })],
});
metrics.setGlobalMeterProvider(provider);
process.once('beforeExit', () => provider.shutdown());
