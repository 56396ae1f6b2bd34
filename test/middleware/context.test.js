// Other people's middleware calls `next` in another request's context, or in none.
import assert from 'node:assert/strict';
import { AsyncResource } from 'node:async_hooks';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import KoaRouter from '@koa/router';
import Bottleneck from 'bottleneck';
import koaConnect from 'koa-connect';
import pLimit from 'p-limit';
import { current, increment, time } from 'reqstats';
import { memory } from 'reqstats/sinks';
import { listen, sleep } from '../support/common.js';
import {
  clientOf,
  expresses,
  koas,
  oldExpress,
  oldRouter,
  serveNative,
} from '../support/frameworks.js';

/** Like a database driver: its callbacks run in the context of whoever used it first. */
async function sharedConnection(t) {
  const { port } = new URL(
    await listen(
      t,
      createServer((peer) => peer.on('error', () => {}).pipe(peer)),
    ),
  );
  const callbacks = [];
  let socket;
  t.after(() => socket?.destroy());
  return (callback) => {
    socket ??= connect(port, '127.0.0.1').on('data', (bytes) => {
      for (const each of callbacks.splice(0, bytes.length)) each();
    });
    callbacks.push(callback);
    socket.write('?');
  };
}

/** Sends 20 requests at once, and gives the distinct lists of counters that they got. */
async function countersOf(app, path) {
  const before = app.sink.records.length;
  await Promise.all(Array.from({ length: 20 }, () => app.get(path)));
  const records = (await app.records(before + 20)).slice(before);
  const lists = records.map(({ counters }) =>
    counters.map(({ name, value }) => `${name}=${value}`).join(' '),
  );
  return [...new Set(lists)];
}

for (const framework of [...expresses, oldExpress, oldRouter]) {
  const { lib: express } = framework;
  const Router = () => framework.router().native;

  describe(framework.name, () => {
    /** Counts, and then passes on from the shared connection. */
    const steps = (query) => (name, signal) => (_req, _res, next) => {
      increment(name);
      query(() => next(signal));
    };
    const end = (_req, res) => [increment('end'), res.end()];

    test('every kind of handler starts in its own request', async (t) => {
      const query = await sharedConnection(t);
      const step = steps(query);
      const early = Router().use(step('early'));
      const hidden = Router()
        .use(step('hidden1'), step('hidden2'))
        .param('id', step('hiddenParam'))
        .get('/:id', step('hiddenRoute'));
      const app = await serveNative(t, framework, (root) => {
        root.param('id', step('param1'));
        root.param('id', step('param2'));
        root.use(step('first'), early);
        root.use('/x', step('mounted'));
        root.use('/x', (req, res, next) => hidden(req, res, next));
        root.use('/x', express().use(step('sub1'), step('sub2')));
        root.get('/x/:id', step('route1'), step('route2', new Error('no')));
        root.use((error, _req, _res, next) => [increment('error'), query(() => next(error))]);
        root.use((_error, req, res, _next) => end(req, res));
      });
      const names =
        'first early mounted hidden1 hidden2 hiddenParam hiddenRoute sub1 sub2 param1 param2 route1 route2 error end';
      assert.deepEqual(await countersOf(app, '/x/1'), [names.replace(/\w+/g, '$&=1')]);
    });

    test('so do those that are added later, and a router that two apps share', async (t) => {
      const step = steps(await sharedConnection(t));
      const shared = Router().use(step('a'));
      const apps = [
        await serveNative(t, framework, (root) => root.use(shared)),
        await serveNative(t, framework, (root) => root.use('/', shared)),
      ];
      for (const app of apps) assert.deepEqual(await countersOf(app, '/1'), ['a=1']);
      shared.param('id', step('b')).get('/:id', end);
      assert.deepEqual(await countersOf(apps[0], '/1'), ['a=1 b=1 end=1']);
      shared.param('id', step('c'));
      for (const app of apps) assert.deepEqual(await countersOf(app, '/1'), ['a=1 b=1 c=1 end=1']);
    });

    test("a context that is right keeps its timer, and the app's functions stay as they are", async (t) => {
      const around = (_req, _res, next) => time('around', () => next());
      const handler = (_req, res) => res.send(time('inner', () => 'ok'));
      const router = Router().use(around).get('/', handler);
      const app = await serveNative(t, framework, (root) => root.use(router));
      assert.deepEqual((await app.recordOf('/')).timers[0].path, ['around']);
      assert.ok(
        router.stack[0].handle === around && router.stack[1].route.stack[0].handle === handler,
      );
    });

    test('with ambient off, or in an app with no metrics, nothing is restored', async (t) => {
      const query = await sharedConnection(t);
      const router = Router()
        .use((_req, _res, next) => query(next))
        .param('id', (_req, _res, next) => next())
        .get('/:id', (req, res) => res.send(`${req.params.id} ${current()}`));
      const off = await serveNative(t, framework, (root) => root.use(router), { ambient: false });
      const bare = clientOf(await listen(t, express().use(router)), memory());
      for (const app of [off, bare]) assert.equal((await app.get('/7')).text, '7 undefined');
    });
  });
}

for (const framework of koas) {
  test(`${framework.name}: after koa-connect, mounting metrics again puts the context back`, async (t) => {
    const query = await sharedConnection(t);
    const serveWith = (isMountedAgain) =>
      serveNative(t, framework, (root, sink) => {
        root.use(koaConnect((_req, _res, next) => query(next)));
        if (isMountedAgain) root.use(framework.metrics(sink));
        root.use(new KoaRouter().get('/', () => increment('n')).routes());
      });
    assert.notDeepEqual(await countersOf(await serveWith(false), '/'), ['n=1']);
    assert.deepEqual(await countersOf(await serveWith(true), '/'), ['n=1']);
  });
}

describe('the remedies in the docs', () => {
  const count = () => sleep(2).then(() => increment('n'));
  const cases = {
    async 'a callback on a shared connection'(t) {
      const query = await sharedConnection(t);
      return (bind) => new Promise((resolve) => query(bind(() => resolve(count()))));
    },
    'p-limit'() {
      const limit = pLimit(1);
      return (bind) => limit(bind(count));
    },
    bottleneck() {
      const limiter = new Bottleneck({ maxConcurrent: 1 });
      return (bind) => limiter.schedule(bind(count));
    },
  };
  for (const [name, setUp] of Object.entries(cases)) {
    test(`${name} needs AsyncResource.bind`, async (t) => {
      const run = await setUp(t);
      const serveWith = (bind) =>
        serveNative(t, expresses[1], (root) =>
          root.get('/', (_req, res) => run(bind).then(() => res.end())),
        );
      assert.notDeepEqual(await countersOf(await serveWith((fn) => fn), '/'), ['n=1']);
      assert.deepEqual(await countersOf(await serveWith((fn) => AsyncResource.bind(fn)), '/'), [
        'n=1',
      ]);
    });
  }
});
