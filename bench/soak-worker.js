// The server under soak: Prometheus and the inspector, beside a sink that throws and one that hangs.
import { once } from 'node:events';
import express from 'express';
import { annotate, increment, time } from 'reqstats';
import { endpoints, metrics } from 'reqstats/express';
import { fanout, inspector, prometheus } from 'reqstats/sinks';
import { answers } from './harness.js';

const throwing = {
  write() {
    throw new Error('down');
  },
};
const hanging = { write: () => new Promise(() => {}) };
const sink = fanout(prometheus(), inspector({ token: 'soak' }), throwing, hanging);
const counts = { reached: 0, viewed: 0, streamed: 0 };

const teams = express.Router().get('/users/:user', async (req, res) => {
  annotate({ url: req.originalUrl });
  await time('db', async () => {}, { user: req.params.user });
  increment('viewed', { user: req.params.user });
  counts.viewed++;
  res.send('ok');
});
const server = express()
  .use(endpoints(sink))
  .use((_req, _res, next) => {
    counts.reached++;
    next();
  })
  .use(metrics(sink, { timeRequests: true, onError() {} }))
  .use('/teams/:team', teams)
  .get('/stream/:id', (req, res) => {
    counts.streamed++;
    req.metrics.startTimer('never.finished');
    res.on('close', () => req.metrics.increment('after.abort')).write('part');
  })
  .use((_req, res) => res.status(404).send('ok'))
  .listen(0, '127.0.0.1');
await once(server, 'listening');

answers(
  {
    async state() {
      for (let i = 0; i < 3; i++) await globalThis.gc({ type: 'major', execution: 'async' });
      return { ...counts, heapBytes: process.memoryUsage().heapUsed };
    },
  },
  server.address().port,
);
