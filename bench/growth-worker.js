// Drives one contender with real request and response objects that have no socket.
import assert from 'node:assert/strict';
import { IncomingMessage, ServerResponse } from 'node:http';
import { performance } from 'node:perf_hooks';
import { CONTENDERS } from './contenders.js';
import { answers, settings } from './harness.js';

const REQUESTS_A_TURN = 50;
const { name, routes: routeCount = 20, measurements } = settings();
const contender = await CONTENDERS[name]('Express');
const routes = Array.from({ length: routeCount }, (_, i) => ({
  route: { path: `/route${i}/:id` },
  url: `/route${i}/7`,
}));

/** The usual mix of three counters to two timers, each with its own name. */
function manyMeasurements() {
  const names = Array.from({ length: measurements }, (_, i) => `metric${i}`);
  return ({ metrics }) => {
    for (let i = 0; i < measurements; i++) {
      if (i % 5 > 2) metrics.startTimer(names[i]).finish();
      else metrics.increment(names[i], i % 5 === 2 ? { plan: 'pro' } : 1);
    }
  };
}

const mounted = contender.express ?? ((_req, _res, next) => next());
const work = measurements ? manyMeasurements() : contender.work;
let served = 0;

function serve() {
  const { route, url } = routes[served++ % routeCount];
  const req = new IncomingMessage(null);
  req.method = 'GET';
  req.url = req.originalUrl = url;
  req.baseUrl = '';
  req.headers = { host: 'localhost', accept: '*/*' };
  const res = new ServerResponse(req);
  mounted(req, res, () => {
    req.route = route;
    work(req, route.path);
  });
  res.emit('finish');
  res.emit('close');
}

answers({
  /** Microseconds a request, with all that runs between the turns of the event loop. */
  run: (requests) =>
    new Promise((resolve) => {
      const start = performance.now();
      let left = requests;
      (function turn() {
        if (left <= 0) return resolve(((performance.now() - start) * 1000) / requests);
        for (let i = 0; i < REQUESTS_A_TURN; i++) serve();
        left -= REQUESTS_A_TURN;
        setImmediate(turn);
      })();
    }),
  async check() {
    if (contender.totals)
      assert.deepEqual(await contender.totals(), Array((measurements ?? 5) + 1).fill(served), name);
  },
});
