// Uses all that the fourth release added. It is compiled and never run. Do not edit it to make it pass.
import * as stats from 'reqstats';
import * as forExpress from 'reqstats/express';
import * as sinks from 'reqstats/sinks';

interface Order {
  plan: string;
}
declare const [order, name]: [Order, string];

stats.increment(name as stats.UnlistedName, order);
export type Listed = keyof stats.Metrics;
sinks.inspector({ cluster: true });

const sink = sinks.log({ failed: true });
stats.track(sink, 'a', () => 1, {
  headers: stats.traceHeaders(),
  queuedAt: new Date(),
  redact: (text) => text,
});
forExpress.metrics(sink, { methodLabel: true });
