// Hosts change Node's own objects, and reqstats runs on what they leave.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { freePort, runScript, send, startNode } from '../support/common.js';
import { adapters, serve } from '../support/frameworks.js';
import { READY, startApp } from '../support/preload.js';

for (const [change, status] of [
  [
    'function (...args) { writeHead.apply(this, args); }',
    { '/other': 404, '/metrics': 401, '/_reqstats': 403 },
  ],
  ["() => { throw new Error('no'); }", { '/other': 0, '/metrics': 0, '/_reqstats': 0 }],
]) {
  test(`no page ends an app whose writeHead is ${change}`, async (t) => {
    const ports = [await freePort(), await freePort(), await freePort()];
    const app = startNode(t, [
      '-e',
      `
      const { createServer, ServerResponse } = require('node:http');
      const { writeHead } = ServerResponse.prototype;
      ServerResponse.prototype.writeHead = ${change};
      const { inspector, prometheus } = require('reqstats/sinks');
      prometheus({ port: ${ports[0]}, token: 'a' });
      inspector({ port: ${ports[1]}, token: 'a' });
      createServer(require('reqstats/http').endpoints({ write() {} })).listen(${ports[2]}, '127.0.0.1', ${READY});`,
    ]);
    await app.printed(/port/);
    const statusOf = (port, path) =>
      send(`http://127.0.0.1:${port}${path}`).then(
        (answer) => answer.status,
        () => 0,
      );
    const seen = [];
    for (const [i, path] of [
      [0, '/other'],
      [2, '/other'],
      [0, '/metrics'],
      [1, '/_reqstats'],
    ])
      seen.push([await statusOf(ports[i], path), status[path]]);
    assert.deepEqual(
      seen.map(([got]) => got),
      seen.map(([, wanted]) => wanted),
    );
    app.child.kill();
    await app.exited;
    assert.equal(app.child.signalCode, 'SIGTERM');
  });
}

for (const framework of adapters) {
  test(`${framework.name}: a request that takes no further properties is recorded when it is cut`, async (t) => {
    const cut = ({ req, res }) => {
      Object.preventExtensions(req);
      res.destroy();
    };
    const app = await serve(t, framework, (router) => router.get('/', cut));
    await app.get('/').catch(() => {});
    assert.equal((await app.records())[0].aborted, true);
  });
}

test('what an app adds to Object.prototype becomes no label, and breaks nothing', async (t) => {
  const { stdout, stderr } = await runScript(
    t,
    `import { annotate, increment, track } from 'reqstats';
    import { startCall } from 'reqstats/clients';
    Object.prototype.extra = {};
    const write = ([{ counters, timers }]) => console.log(Object.keys(counters[0].labels) + ' ' + Object.keys(timers[0].labels).sort());
    track({ write }, 'job', () => {
      annotate({ id: 1 });
      increment('n', { a: 1 });
      startCall({ system: 'a', statement: 'SELECT 1' }).finish();
    });`,
  );
  assert.deepEqual(
    [stdout, stderr],
    ['http_route,a db_operation_name,db_system_name,http_route,outcome\n', ''],
  );
});

test("under the preload, pg's classes are the same objects", async (t) => {
  const source = `const pg = require('pg');
    const pool = new pg.Pool();
    console.log(pool.constructor === pg.Pool, new pg.Client().constructor === pg.Client, pool.Client === pg.Client, Object.keys(pool).join());`;
  const [plain, preloaded] = await Promise.all(
    [[], ['-r', 'reqstats/register']].map((flags) => startNode(t, [...flags, '-e', source]).exited),
  );
  assert.match(plain.stdout, /^true true true/);
  assert.equal(preloaded.stdout, plain.stdout);
});

for (const [how, mount] of [
  ['the preload', ''],
  ['the middleware', "app.use(require('reqstats/koa').metrics({ write() {} }));"],
]) {
  test(`with ${how}, a Koa app whose compose uses up its list runs each middleware once`, async (t) => {
    const source = `const app = new (require('koa'))({
        compose: (list) => function next(ctx) { return Promise.resolve(list.shift()?.(ctx, () => next(ctx))); },
      });
      ${mount}
      for (const name of 'abc') app.use((ctx, next) => { ctx.body = (ctx.body ?? '') + name; return next(); });
      app.listen(0, '127.0.0.1', ${READY});`;
    const app = await startApp(t, [...(mount ? [] : ['-r', 'reqstats/register']), '-e', source]);
    assert.deepEqual([(await send(app.url)).text, (await send(app.url)).status], ['abc', 404]);
  });
}
