// A server with 500 routes of five timers each. One request in seven fails.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { annotate, recordError, setRoute, time } from 'reqstats';
import { metrics } from 'reqstats/http';
import { inspector } from 'reqstats/sinks';
import { answers, settings } from './harness.js';
import { longestPause } from './pauses.js';

const { isUnderRun, pagePort } = settings();
const cpu = () => process.cpuUsage().user + process.cpuUsage().system;
let served = 0;

function handle(req, res) {
  setRoute(req.url);
  for (let i = 0; i < 5; i++) time(`step${i}`, () => annotate({ user: served }));
  if (served++ % 7 === 0) {
    recordError(new Error('failed'));
    res.statusCode = 500;
  }
  res.end('ok');
}

const record = isUnderRun
  ? (_req, _res, next) => next()
  : metrics(inspector({ port: pagePort, token: 't' }), { timeRequests: true });
const server = createServer((req, res) => record(req, res, () => handle(req, res)));
await once(server.listen(0, '127.0.0.1'), 'listening');
let finish;
let pause;
answers(
  {
    start() {
      pause = longestPause(
        () =>
          new Promise((resolve) => {
            finish = resolve;
          }),
      );
      return cpu();
    },
    async end() {
      finish();
      return { cpu: cpu(), pauseMs: await pause };
    },
  },
  server.address().port,
);
