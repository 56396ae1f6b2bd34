// Recording outside requests, in streams and in endless jobs, as each back end shows it.
import assert from 'node:assert/strict';
import { performance } from 'node:perf_hooks';
import { describe, test } from 'node:test';
import {
  adjustGauge,
  background,
  detach,
  gauge,
  increment,
  startTimer,
  time,
  track,
} from 'reqstats';
import { skipPauses } from '../support/clock.js';
import { collectErrors, sleep, until } from '../support/common.js';
import { gate, rawRequests } from '../support/endings.js';
import { FAR_END_NAMES, startFarEnd } from '../support/far-ends.js';
import { frameworks, onExpress, RAW, serve } from '../support/frameworks.js';

skipPauses();

const BACKGROUND = { http_route: '(background)' };
/** The fast clock makes 20 s pass in under one. */
const eventually = (check) => until(check, String(check), 600_000);

for (const [n, name] of FAR_END_NAMES.entries()) {
  describe(name, () => {
    test('what is recorded at start-up, in a timer and in a consumer arrives with background', async (t) => {
      const { sink, total } = await startFarEnd(t, name);
      const { onError, errors } = collectErrors();
      background(sink, { onError, labels: { app: 'shop' }, reportEveryMs: 600_000 });
      increment('started');
      await new Promise((resolve) => setTimeout(() => resolve(gauge('depth', 4)), 1));
      for (let i = 0; i < 3; i++) await time('consume', async () => startTimer('parse').finish());
      assert.deepEqual(
        [
          await total('counter', 'started', { ...BACKGROUND, app: 'shop' }),
          await total('gauge', 'depth'),
          await total('timer', 'consume', BACKGROUND),
          await total('timer', 'parse', BACKGROUND),
          await total('timer', 'job.duration'),
          errors,
        ],
        [1, 4, 3, 3, undefined, []],
      );
    });

    test('a job that loops for ever shows its counts with reportEveryMs, and only then', async (t) => {
      const { sink, total } = await startFarEnd(t, name);
      const stop = gate();
      const loop = () => {
        for (let i = 0; i < 20_000; i++) increment('rounds');
        return stop.wait();
      };
      const jobs = [
        track(sink, 'reports', loop, { reportEveryMs: 20 }),
        track(sink, 'silent', loop),
      ];
      await eventually(() => total('counter', 'rounds'));
      assert.deepEqual(
        [
          await total('counter', 'rounds', { http_route: 'reports' }),
          await total('counter', 'rounds'),
        ],
        [20_000, 20_000],
      );
      stop.open();
      await Promise.all(jobs);
      assert.equal(await total('counter', 'rounds'), 40_000);
    });

    for (const framework of frameworks) {
      test(`${framework.name}: an open event stream shows its messages`, async (t) => {
        const { sink, total } = await startFarEnd(t, name);
        let bagOfStream;
        const stream = ({ bag, res }) => {
          res.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n');
          bagOfStream = bag;
          return RAW;
        };
        const app = await serve(t, framework, (router) => router.get('/events/:room', stream), {
          sink,
          reportEveryMs: 20,
        });
        const socket = rawRequests(app.url, '/events/7');
        await eventually(() => bagOfStream);
        for (const sent of [5, 10]) {
          bagOfStream.increment('messages', 5);
          await eventually(
            async () =>
              (await total('counter', 'messages', { http_route: '/events/:room' })) === sent,
          );
        }
        socket.destroy();
        assert.deepEqual([await total('counter', 'messages'), app.errors], [10, []]);
      });
    }

    test('a poller counts for the request that started it and is reported, unless it is detached', async (t) => {
      const { sink, total } = await startFarEnd(t, name);
      const aMinute = gate();
      const poll = (metric) => aMinute.wait().then(() => [increment(metric), increment(metric)]);
      const start = () => void [poll('attached'), detach(() => poll('detached'))];
      const app = await serve(
        t,
        onExpress,
        (router) => [router.get('/first', start), router.get('/healthz', start)],
        {
          sink,
          strict: true,
          skip: (req) => req.path === '/healthz',
        },
      );
      background(sink);
      for (const path of ['/first', '/first', '/healthz']) await app.get(path);
      await sleep(20);
      const now = performance.now.bind(performance);
      const clock = t.mock.method(performance, 'now', () => now() + 61_000);
      aMinute.open();
      await sleep(0);
      clock.mock.restore();
      assert.deepEqual(
        [
          await total('counter', 'attached', { http_route: '/first' }),
          await total('counter', 'attached'),
          await total('counter', 'detached', BACKGROUND),
        ],
        [4, 4, 6],
      );
      assert.deepEqual(
        app.errors.map(({ code, message }) => [
          code,
          /^"attached" .* "(.*)" .* detach\(\)/.exec(message)?.[1],
        ]),
        [
          ['NO_REQUEST', '/first'],
          ['NO_REQUEST', '/healthz'],
        ],
      );
    });

    test('adjustGauge moves one level, from requests and from outside', async (t) => {
      const level = `sockets${n}`;
      const { sink, total } = await startFarEnd(t, name, { dropLabels: ['shard'] });
      const open = ({ bag }) =>
        [bag.label({ tenant: 'a' }), adjustGauge(level, 1, { kind: 'chat', shard: 1 })][1];
      const app = await serve(t, onExpress, (router) => router.get('/', open), {
        sink,
        timeRequests: true,
      });
      for (let i = 0; i < 3; i++) await app.get('/');
      adjustGauge(level, 2, { kind: 'chat', shard: 2 });
      assert.deepEqual(
        [
          await total('gauge', level, { kind: 'chat' }),
          await total('gauge', level, { tenant: 'a' }),
          await total('gauge', 'http.server.active_requests'),
        ],
        [5, undefined, 0],
      );
      adjustGauge(level, -6, { kind: 'chat', shard: 1 });
      assert.deepEqual([await total('gauge', level), app.errors], [-1, []]);
    });

    test('shared options reach the sink that a config names', async (t) => {
      let size = 3;
      const { sink, total } = await startFarEnd(t, name, {
        prefix: 'shop',
        gauges: {
          pool: () => [{ value: size, labels: { db: 'a' } }],
          broken: () => assert.fail('no'),
        },
        describe: { signups: { type: 'counter', initial: [{ http_route: 'job' }] } },
      });
      const { onError, codes } = collectErrors();
      for (size of [3, 7]) {
        track(sink, 'job', () => increment('signups'), { onError });
        assert.equal(await total('gauge', 'shop.pool', { db: 'a' }), size);
      }
      assert.deepEqual(
        [await total('counter', 'shop.signups'), new Set(codes())],
        [2, new Set(['CALLBACK_FAILED'])],
      );
    });
  });
}
