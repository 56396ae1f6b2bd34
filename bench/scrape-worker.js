// Holds 10,000 timer series, serves them, and watches its own event loop.
// reqstats loads it at the first request, and its heap is no series'.
import 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { performance } from 'node:perf_hooks';
import { BUCKETS } from './contenders.js';
import { answers, settings } from './harness.js';

const { name } = settings();
const names = Array.from({ length: 10 }, (_, i) => `timer${i}`);
const eachLabelSet = (fn) => {
  for (let i = 0; i < 1000; i++) fn(`/route${i % 20}/:id`, `tenant${Math.floor(i / 20)}`);
};

async function withReqstats() {
  const [{ flush, track }, { endpoints }, { prometheus }] = await Promise.all(
    ['', '/express', '/sinks'].map((entry) => import(`reqstats${entry}`)),
  );
  const sink = prometheus();
  return {
    listener: endpoints(sink),
    async fill() {
      eachLabelSet((route, tenant) =>
        track(sink, route, (bag) => names.map((each) => bag.startTimer(each, { tenant }).finish())),
      );
      await flush(sink);
    },
  };
}

async function withPeer() {
  const { Histogram, register } = (await import(name)).default;
  const histograms = names.map(
    (each) =>
      new Histogram({
        name: `${each}_seconds`,
        help: each,
        labelNames: ['http_route', 'tenant', 'outcome'],
        buckets: BUCKETS,
      }),
  );
  return {
    listener: async (_req, res) => res.end(await register.metrics()),
    fill: () =>
      eachLabelSet((http_route, tenant) =>
        histograms.map((each) => each.observe({ http_route, tenant, outcome: 'ok' }, 0.001)),
      ),
  };
}

function heapAfterGc() {
  for (let i = 0; i < 3; i++) globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const { listener, fill } = await (name === 'reqstats' ? withReqstats() : withPeer());
const server = createServer(listener).listen(0, '127.0.0.1');
await once(server, 'listening');
const heapBefore = heapAfterGc();
await fill();

let longest = 0;
let lastTick = 0;
let timer;
function tick() {
  longest = Math.max(longest, performance.now() - lastTick);
  lastTick = performance.now();
}

answers(
  {
    watch() {
      [longest, lastTick, timer] = [0, performance.now(), setInterval(tick, 1)];
    },
    longestPause() {
      tick();
      clearInterval(timer);
      return longest;
    },
    // Asked after the scrapes, so that whatever they leave behind counts too.
    bytesOfSeries: () => (heapAfterGc() - heapBefore) / 10_000,
  },
  server.address().port,
);
