// Every way in which a request enters a server is counted, and what the preload says of it is true.
import assert from 'node:assert/strict';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { buildSync } from 'esbuild';
import { ROOT, send, startNode, until } from '../support/common.js';
import { appFolder, CLI, COUNT, READY, startApp } from '../support/preload.js';

const PRELOAD = ['--require', 'reqstats/register'];
const LISTEN = `listen(0, '127.0.0.1', ${READY})`;
const APP = "const app = require('express')().get('/users/:id', (req, res) => res.end());";
const preloaded = (t, source, env) =>
  startApp(t, [...PRELOAD, 'app.cjs'], {
    env,
    cwd: appFolder(t, 'test/cli', { 'app.cjs': source }),
  });
const said = ({ output }) => output.stderr.match(/(?<=^reqstats: ).*/gm);

describe('a request is counted once', { concurrency: 2 }, () => {
  test('with an Expect header, whether its listener answers it or passes it on', async (t) => {
    const app = await preloaded(
      t,
      `${APP} const server = app.${LISTEN};
      server.on('checkContinue', (req, res) => req.url === '/large' ? res.writeHead(413).end() : server.emit('request', req, res));`,
    );
    for (const path of ['/large', '/users/7'])
      await send(app.url + path, { headers: { expect: '100-continue' } });
    const page = await app.page(2);
    assert.deepEqual([page.total(COUNT), page.total(COUNT, { http_route: '/users/:id' })], [2, 1]);
  });

  test('in workers whose servers are handed their connections', async (t) => {
    const app = await preloaded(
      t,
      `const cluster = require('node:cluster');
      if (cluster.isPrimary) {
        const workers = [cluster.fork(), cluster.fork()];
        let turn = 0;
        const sticky = require('node:net').createServer({ pauseOnConnect: true }, (socket) => workers[turn++ % 2].send('socket', socket));
        Promise.all(workers.map((each) => require('node:events').once(each, 'message'))).then(() => sticky.${LISTEN});
      } else {
        ${APP} const server = require('node:http').createServer(app);
        process.on('message', (_, socket) => socket && (server.emit('connection', socket), socket.resume())).send('ready');
      }`,
    );
    for (let i = 0; i < 6; i++) await send(`${app.url}/users/${i}`);
    await app.printed(/one total for the cluster/);
    assert.equal((await app.page(6)).total(COUNT, { http_route: '/users/:id' }), 6);
  });

  test("in a bundled Express app behind a function of the app's own", async (t) => {
    const contents = `${APP} require('node:http').createServer((req, res) => app(req, res)).${LISTEN};`;
    const options = {
      stdin: { contents, resolveDir: ROOT },
      bundle: true,
      platform: 'node',
      write: false,
    };
    const app = await preloaded(t, buildSync(options).outputFiles[0].text);
    await send(`${app.url}/users/7`);
    assert.equal((await app.page(1)).total(COUNT, { http_route: '/users/:id' }), 1);
    assert.equal(said(app).at(-1), 'now found Express.');
    assert.doesNotMatch(app.output.stderr, /Koa/);
  });
});

describe('what the preload says', { concurrency: 2 }, () => {
  const ROUTES = `${APP} app.post('/graphql', (req, res) => res.end()).use('/health', (req, res) => res.end());
    app.all('/{*rest}', (req, res) => res.status(req.url.startsWith('/wp') ? 404 : 200).end()).${LISTEN};`;
  for (const [traffic, request, hint] of [
    ['one catch-all for many paths', (i) => `GET /posts/${i}`, '/{*rest}'],
    ['GraphQL', () => 'POST /graphql', '/graphql'],
    ['the files of a page', (i) => `GET /assets/${i}.js`],
    ['a scanner', (i) => `GET /wp/${i}`],
    ['a health check', () => 'GET /ping'],
    ['one busy route', (i) => `GET /users/${i}`],
    ['pages beside an API', (i) => `GET /${i % 2 ? 'posts' : 'users'}/${i}`],
  ]) {
    test(`${traffic} gets ${hint ? 'one hint' : 'no hint'}`, async (t) => {
      const app = await preloaded(t, ROUTES);
      for (let i = 0; i < 45; i++) {
        const [method, path] = request(i).split(' ');
        await send(app.url + path, { method });
      }
      await app.page(45);
      assert.deepEqual(
        said(app)
          .slice(1)
          .map((line) => /the route (\S+)\. .*docs\/routers\.md$/.exec(line)?.[1]),
        hint ? [hint] : [],
      );
    });
  }

  test("OpenTelemetry's variables get the sink that would follow them, unless one is chosen", async (t) => {
    const env = {
      OTEL_METRICS_EXPORTER: 'otlp',
      OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:1',
    };
    for (const METRICS_SINK of [undefined, 'log:']) {
      const app = await preloaded(t, `${APP} app.${LISTEN};`, { ...env, METRICS_SINK });
      const [line] = await until(() => said(app));
      assert.equal(line.includes('METRICS_SINK=otlp: would send'), !METRICS_SINK);
    }
  });
});

test('on Windows, which is only pretended here, a script goes through cmd.exe with its arguments escaped', async (t) => {
  const cwd = appFolder(t, 'test/cli', {
    'npm.cmd': '',
    'cmd.sh': '#!/bin/sh\nprintf "%s\\n" "$@"',
    'pretend.cjs': "Object.defineProperty(process, 'platform', { value: 'win32' });",
  });
  chmodSync(join(cwd, 'cmd.sh'), 0o755);
  const args = ['--require', './pretend.cjs', CLI, 'run', '--', 'npm', 'start', 'a & "b"\\'];
  const { stdout, stderr } = await startNode(t, args, {
    cwd,
    env: { ComSpec: join(cwd, 'cmd.sh') },
  }).exited;
  const line = String.raw`"${cwd}/npm.cmd ^^^"start^^^" ^^^"a^^^ ^^^&^^^ \^^^"b\^^^"\\^^^""`;
  assert.equal(stdout, `/d\n/s\n/c\n${line}\n`, stderr);
});

test('under reqstats run, a call has the line of its TypeScript source, with no flag', async (t) => {
  const cwd = appFolder(t, 'test/cli', {
    'app.ts': `interface Unused {
      name: string;
    }
    const { startCall } = require('reqstats/clients');
    require('express')().get('/', (req: Unused, res: any) => {
      startCall({ system: 'sqlite', statement: 'SELECT 1' }).finish();
      res.end();
    }).${LISTEN};`,
  });
  buildSync({
    entryPoints: [join(cwd, 'app.ts')],
    outfile: join(cwd, 'out/app.cjs'),
    sourcemap: true,
  });
  const app = await startApp(t, [CLI, 'run', '--', process.execPath, 'out/app.cjs'], {
    cwd,
    env: { METRICS_SINK: undefined },
    detached: true,
  });
  t.after(() => process.kill(-app.child.pid, 'SIGKILL'));
  const [, base, token] = await app.printed(/See (\S+)\?token=(\S+)/);
  await send(app.url);
  const { place } = await until(async () => {
    const headers = { authorization: `Bearer ${token}` };
    const { status, text } = await send(`${base}/route.json?title=GET%20%2F`, { headers });
    return status === 200 && JSON.parse(text).origins['SELECT ?'];
  });
  assert.deepEqual([place.file, place.line], ['app.ts', 6]);
});
