import assert from 'node:assert/strict';
import { test } from 'node:test';
import KoaRouter from '@koa/router';
import { flush, recordError, track } from 'reqstats';
import { memory } from 'reqstats/sinks';
import { runScript } from '../support/common.js';
import { adapters, expresses, koas, serve, serveNative } from '../support/frameworks.js';

class PaymentError extends Error {}
const typeAndMessage = ({ error }) => error && `${error.type}: ${error.message}`;

for (const framework of adapters) {
  test(`${framework.name}: a record has its path, and what failed it`, async (t) => {
    const app = await serve(
      t,
      framework,
      (router) => {
        router.get('/ok/:id');
        router.get('/thrown', function pay() {
          throw new PaymentError('declined', { cause: new TypeError('socket') });
        });
        router.get('/caught', () => recordError(new RangeError('stale')));
      },
      { timeRequests: true, errorLabel: true },
    );
    const ok = await app.recordOf('/ok/a%20b?token=hunter');
    assert.deepEqual(
      [ok.path, 'error' in ok, ok.timers[0].labels.error_type],
      ['/ok/a%20b', false, undefined],
    );
    assert.equal((await app.recordOf(`/ok/${'a'.repeat(5000)}`)).path.length, 1024);
    const thrown = await app.recordOf('/thrown');
    assert.deepEqual(
      [typeAndMessage(thrown), thrown.timers[0].labels.error_type],
      ['PaymentError: declined', 'PaymentError'],
    );
    assert.match(thrown.error.stack, /^Error: declined\n +at .*pay.*Caused by: TypeError: socket/s);
    const caught = await app.recordOf('/caught');
    assert.deepEqual([caught.status, typeAndMessage(caught)], [200, 'RangeError: stale']);
  });

  test(`${framework.name}: without errorLabel the request's timer has no error_type`, async (t) => {
    const app = await serve(t, framework, (router) => router.get('/', () => assert.fail()), {
      timeRequests: true,
    });
    assert.equal((await app.recordOf('/')).timers[0].labels.error_type, undefined);
  });
}

for (const framework of expresses) {
  const define = (app) => {
    app.use('/json', framework.lib.json());
    app.param('id', (_req, _res, next) => next(new RangeError('param')));
    app.get('/param/:id', () => {});
    app.get('/sync', () => {
      throw new TypeError('sync');
    });
    app.get('/text', (_req, _res, next) => setImmediate(next, 'plain text'));
    app.get('/file', (_req, res) => res.sendFile('/nowhere/at/all'));
    app.get('/skip', (_req, _res, next) => next('route'));
  };
  for (const hasHandler of [false, true]) {
    test(`${framework.name}: the first error is kept, ${hasHandler ? 'past' : 'with no'} error middleware`, async (t) => {
      const app = await serveNative(t, framework, (native) => {
        define(native);
        if (hasHandler) native.use((_error, _req, _res, next) => next(new Error('wrapped')));
      });
      const seen = [
        await app.recordOf('/json', {
          method: 'POST',
          body: '{',
          headers: { 'content-type': 'application/json' },
        }),
      ];
      for (const path of ['/sync', '/text', '/param/1', '/file', '/skip'])
        seen.push(await app.recordOf(path));
      assert.deepEqual(
        seen.map(({ error }) => error?.type),
        ['SyntaxError', 'TypeError', '_OTHER', 'RangeError', 'Error', undefined],
      );
      assert.deepEqual(seen[2].error, { type: '_OTHER', message: 'plain text' });
    });
  }

  test(`${framework.name}: an error that the app recovered from is no cause`, async (t) => {
    const app = await serveNative(t, framework, (native) => {
      native.use((_req, _res, next) => next(new Error('soft')));
      native.use((_error, req, res, next) => (req.url === '/fallback' ? res.send('ok') : next()));
      native.get('/gone', (_req, res) => res.sendStatus(410));
    });
    for (const path of ['/fallback', '/gone'])
      assert.equal((await app.recordOf(path)).error, undefined);
  });
}

for (const framework of koas) {
  test(`${framework.name}: an error is kept that a middleware catches, before or after metrics()`, async (t) => {
    const catching = (ctx, next) =>
      next().catch(() => {
        ctx.status = ctx.path === '/fallback' ? 200 : 502;
      });
    for (const isBefore of [true, false]) {
      const routes = new KoaRouter()
        .get('/:any', async () => {
          throw new PaymentError('declined');
        })
        .routes();
      const app = await serveNative(t, framework, (native) => {
        native.middleware[isBefore ? 'unshift' : 'push'](catching);
        native
          .use((ctx, next) => (ctx.path === '/guard' ? ctx.throw(401, 'who') : next()))
          .use(routes);
        t.after(() =>
          assert.deepEqual(
            [native.middleware[3].router, native.middleware[3].name],
            [routes.router, routes.name],
          ),
        );
      });
      const seen = [];
      for (const path of ['/pay', '/guard', '/fallback'])
        seen.push(typeAndMessage(await app.recordOf(path)));
      assert.deepEqual(seen, ['PaymentError: declined', 'UnauthorizedError: who', undefined]);
    }
  });
}

test('Koa still logs an error, and a rejection that nobody awaits is still unhandled', async (t) => {
  const { stdout, stderr } = await runScript(
    t,
    `import Koa from 'koa'; import { metrics } from 'reqstats/koa';
    process.on('unhandledRejection', (error) => console.log('unhandled', error.message));
    const server = new Koa().use(metrics({ write() {} }))
      .use((ctx, next) => (ctx.path === '/loose' ? void next() : next()))
      .use(async (ctx) => { throw new Error(ctx.path); })
      .listen(0, '127.0.0.1', async () => {
        for (const path of ['/logged', '/loose']) await fetch('http://127.0.0.1:' + server.address().port + path);
        process.exit();
      });`,
  );
  assert.equal(stdout, 'unhandled /loose\n');
  assert.match(stderr, /Error: \/logged/);
});

test("a job has its error, bounded, whatever was thrown, and its timer keeps the error's name", async () => {
  const sink = memory();
  const hostile = new Proxy({}, { get: () => assert.fail() });
  const looped = new PaymentError('x'.repeat(1e6));
  looped.cause = looped;
  for (const thrown of [looped, hostile, undefined])
    assert.throws(() =>
      track(sink, 'job', () => {
        throw thrown;
      }),
    );
  await flush(sink);
  const [long, ...odd] = sink.records;
  assert.deepEqual(
    [long.error.type, long.error.message.length, long.timers[0].labels.error_type, 'path' in long],
    ['PaymentError', 1000, 'Error', false],
  );
  assert.ok(long.error.stack.length < 6100 && long.error.stack.includes('causes.test.js'));
  assert.deepEqual(
    odd.map(({ error }) => error),
    [
      { type: '_OTHER', message: '' },
      { type: '_OTHER', message: 'undefined' },
    ],
  );
});

test('a stack that starts with a bare "Error" gets its name and message, with no secret', async () => {
  const sink = memory();
  const bare = (error) => Object.assign(error, { stack: 'Error\n    at pay (shop.js:1:1)' });
  const cause = bare(new TypeError('key sk_1 costs $& more'));
  const redact = (text) => text.replace(/sk_\w+/g, '[key]');
  for (const error of [bare(new RangeError('declined', { cause })), bare(new Error())])
    track(sink, 'job', (bag) => bag.recordError(error), { redact });
  await flush(sink);
  assert.deepEqual(
    sink.records.map(({ error }) => error.stack.split('\n    at pay (shop.js:1:1)')),
    [
      ['RangeError: declined', '\nCaused by: TypeError: key [key] costs $& more', ''],
      ['Error', ''],
    ],
  );
});

test('an error that is recorded after the end comes in a late record', async () => {
  const sink = memory();
  track(sink, 'job', (bag) => bag).recordError(new Error('afterwards'));
  await flush(sink);
  assert.deepEqual(sink.records.map(typeAndMessage), [undefined, 'Error: afterwards']);
});
