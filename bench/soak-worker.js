// The server under soak: Prometheus and the inspector, beside a sink that throws and one that hangs.
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import express from 'express';
import { adjustGauge, annotate, background, increment, time } from 'reqstats';
import { endpoints, metrics } from 'reqstats/express';
import { fanout, inspector, prometheus } from 'reqstats/sinks';
import { answers } from './harness.js';

const throwing = {
  write() {
    throw new Error('down');
  },
};
const hanging = { write: () => new Promise(() => {}) };
/** Only this one forgets series, so that the other's totals can be compared whole. */
const forgetful = prometheus({ path: '/churn', seriesTtlMs: 300_000, maxSeries: 100 });
const sink = fanout(prometheus(), forgetful, inspector({ token: 'soak' }), throwing, hanging);
const counts = { reached: 0, viewed: 0, streamed: 0, heavy: 0, stuck: 0, polled: 0, messages: 0 };
const onError = () => {};
let isPaused = false;

// Each step of the soak is a day to reqstats: labels change, series expire, stuck timers are let go.
let day = 0;
const realNow = performance.now.bind(performance);
performance.now = () => realNow() + day * 86_400_000;

background(sink, { onError });
setInterval(() => {
  if (isPaused) return;
  time('poll', () => increment('polled'));
  counts.polled++;
}, 5);

const teams = express.Router().get('/users/:user', async (req, res) => {
  annotate({ url: req.originalUrl });
  await time('db', async () => {}, { user: req.params.user });
  increment('viewed', { user: req.params.user });
  increment('daily', { tenant: `${day}-${counts.viewed++ % 50}` });
  res.send('ok');
});
const server = express()
  .use(endpoints(sink))
  .use((_req, _res, next) => {
    counts.reached++;
    next();
  })
  .use(metrics(sink, { timeRequests: true, reportEveryMs: 1000, onError }))
  .use('/teams/:team', teams)
  .get('/stream/:id', (req, res) => {
    counts.streamed++;
    req.metrics.startTimer('never.finished');
    res.on('close', () => req.metrics.increment('after.abort')).write('part');
  })
  .get('/heavy/:id', (req, res) => {
    const text = (length) => req.params.id.padEnd(length, 'x');
    counts.heavy++;
    increment('heavy', { a: text(1000), b: text(1000), c: text(1000), d: text(1000) });
    annotate(Object.fromEntries([...'abcdefghijklm'].map((key) => [key, text(8000)])));
    res.send('ok');
  })
  .get('/stuck', (_req, res) => {
    counts.stuck++;
    time('stuck', () => new Promise(() => {}));
    res.send('ok');
  })
  .get('/events', (_req, res) => {
    adjustGauge('listeners', 1);
    res.writeHead(200, { 'content-type': 'text/event-stream' });
    setInterval(() => {
      if (isPaused) return;
      res.write('data: 1\n\n');
      increment('messages');
      counts.messages++;
    }, 1000);
  })
  .use((_req, res) => res.status(404).send('ok'))
  .listen({ port: 0, host: '127.0.0.1', backlog: 2048 });
await once(server, 'listening');

answers(
  {
    pause(value) {
      isPaused = value;
    },
    nextDay() {
      day++;
    },
    async state() {
      for (let i = 0; i < 3; i++) await globalThis.gc({ type: 'major', execution: 'async' });
      return { ...counts, heapBytes: process.memoryUsage().heapUsed };
    },
  },
  server.address().port,
);
