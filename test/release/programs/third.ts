// Uses all that the third release added. It is compiled and never run. Do not edit it to make it pass.
import mysql from 'mysql2/promise';
import * as clients from 'reqstats/clients';
import * as forExpress from 'reqstats/express';
import * as sinks from 'reqstats/sinks';

const options: clients.CallOptions = {
  system: 'a',
  operation: 'b',
  statement: 'c',
  labels: { d: 1 },
};
const call: clients.StartedCall = clients.startCall(options);
call.finish();
call.finish(new Error('a'));
clients.timeClient(mysql.createPool('mysql://localhost'), { poolGauges: true });

sinks.otlp({ histograms: 'explicit', processMetrics: true });
sinks.statsd({ processMetrics: true });
sinks.stackdriver({ processMetrics: true });

forExpress.metrics(sinks.memory(), {
  sizes: true,
  timeCalls: {
    labels: ({ method, host }) => ({ a: method + host }),
    skip: ({ port, path }) => port > path.length,
  },
});
