// `reqstats run` and the preload that it brings. test/ecosystem compares its numbers on each framework.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { buildSync } from 'esbuild';
import { freePort, listen, ROOT, send, startNode, until } from '../support/common.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { appFolder, CLI, COUNT, READY, startApp } from '../support/preload.js';

const SERVER = `
  const server = require('express')()
    .get('/users/:id', (req, res) => setTimeout(() => res.end(), Number(req.query.ms ?? 0)))
    .get('/stop', (req, res) => { res.end(); server.close(); process.exitCode = 3; })
    .listen(0, '127.0.0.1', ${READY});`;
const PRELOAD = ['--require', 'reqstats/register'];
const preloaded = (t, source, env) => startApp(t, [...PRELOAD, '-e', source], { env });
const run = (t, words, env) => startNode(t, [CLI, 'run', ...words], { env }).exited;

describe('the command', () => {
  test('arguments and NODE_OPTIONS arrive as they are, and a process that never listens is quiet', async (t) => {
    const args = ['a b', '$HOME', '"; ls', '--sink', '*', ''];
    const source = `console.log(JSON.stringify([process.argv.slice(1), process.title, process.getActiveResourcesInfo(), process.listenerCount('SIGTERM')]));
      require('node:http').createServer().listen(0, '127.0.0.1').close(); process.exitCode = 7;`;
    const env = { NODE_OPTIONS: '--title="my app"', METRICS_SINK: 'wrong:' };
    const without = await startNode(t, ['-e', source, '--', ...args], { env }).exited;
    assert.deepEqual(JSON.parse(without.stdout).slice(0, 2), [args, 'my app']);
    assert.deepEqual(await run(t, ['--', process.execPath, '-e', source, '--', ...args], env), {
      ...without,
      code: 7,
      stderr: '',
    });
  });

  test('a missing command gets the usage, and one that does not exist is named', async (t) => {
    for (const words of [
      [],
      ['--'],
      ['--sink'],
      ['--sink', 'log:'],
      ['--sink', '--', 'ls'],
      ['--port', '1', 'ls'],
    ]) {
      const { code, stderr } = await run(t, words);
      assert.deepEqual(
        [code, /Usage: reqstats run \[--sink URL\]/.test(stderr)],
        [2, true],
        stderr,
      );
    }
    const { code, stderr } = await run(t, ['npm start']);
    assert.equal(code, 127);
    assert.match(stderr, /could not run "npm start".*without quotes/);
    assert.match((await run(t, ['--help'])).stdout, /Usage: reqstats run/);
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    assert.equal((await startNode(t, [CLI, '--version']).exited).stdout, `${version}\n`);
  });

  test('a signal reaches the command, and the command ends by it or as it chooses', async (t) => {
    for (const [handler, ending] of [
      ['', [null, 'SIGTERM']],
      ["process.on('SIGTERM', () => process.exit(9));", [9, null]],
    ]) {
      const app = await startApp(t, [CLI, 'run', '--', process.execPath, '-e', SERVER + handler]);
      app.child.kill('SIGTERM');
      await app.exited;
      assert.deepEqual([app.child.exitCode, app.child.signalCode], ending);
      await assert.rejects(send(app.url));
    }
  });

  test('through npm, with --sink, it prints one line, and the app ends when its server does', async (t) => {
    const cwd = appFolder(t, 'test/cli', {
      'app.cjs': SERVER,
      'package.json': '{"scripts":{"start":"node app.cjs"}}',
    });
    const app = await startApp(t, [CLI, 'run', '--sink=inspector:', 'npm', 'start'], {
      cwd,
      env: { npm_config_update_notifier: 'false' },
    });
    t.after(() => send(`${app.url}/stop`).catch(() => {}));
    const [, page, token] = await app.printed(
      /See (http:\/\/127.0.0.1:\d+\/_reqstats)\?token=(\S+)\n/,
    );
    await send(`${app.url}/users/7`);
    assert.equal((await send(`${app.url}/_reqstats`)).status, 404);
    const read = async () => {
      const headers = { authorization: `Bearer ${token}`, connection: 'keep-alive' };
      const { routes } = JSON.parse((await send(`${page}/data.json`, { headers })).text);
      return routes.map(({ title }) => title).sort();
    };
    await until(async () => (await read()).length > 1);
    assert.deepEqual(await read(), ['GET (unmatched)', 'GET /users/:id']);
    await send(`${app.url}/stop`);
    const { code, stderr } = await app.exited;
    assert.deepEqual(
      [code, stderr.match(/^reqstats.*(?= See)|^reqstats.*/gm)],
      [3, ['reqstats: found Express; timing no database client yet.']],
    );
  });
});

describe('the settings', () => {
  for (const [variable, text, cause] of [
    ['METRICS_SINK', 'promethus:', /Unknown sink "promethus"/],
    ['METRICS_SINK', 'otlp://host?headers=authorization=Bearer hunter2', /is not a sink/],
    ['METRICS_OPTIONS', 'errorLable', /unknown option "errorLable"/],
    ['METRICS_OPTIONS', 'timeCalls=maybe', /timeCalls must be/],
    ['METRICS_OPTIONS', 'sizes&sizes=false', /given twice/],
    ['METRICS_OPTIONS', 'labels=shop', /must be pairs/],
  ]) {
    test(`${variable}=${text} stops the start with the cause`, async (t) => {
      const source = `try { ${SERVER} } catch {}`;
      const { code, stdout, stderr } = await startNode(t, [...PRELOAD, '-e', source], {
        env: { [variable]: text },
      }).exited;
      assert.deepEqual([code, stdout], [1, '']);
      assert.match(
        stderr,
        new RegExp(`^reqstats: ${variable} is wrong\\. (?!.*hunter2).*${cause.source}.*\\n$`),
      );
    });
  }

  test('options are read as people write them', async (t) => {
    const METRICS_OPTIONS =
      ' "?serverTiming=on&ambient=false&labels=app:shop, zone=eu%201&perRequest=db,cache&reportEveryMs=5s&" ';
    const app = await preloaded(t, SERVER, { METRICS_OPTIONS });
    assert.match((await send(`${app.url}/users/7`)).headers['server-timing'], /^total/);
    assert.equal((await app.page(1)).total(COUNT, { app: 'shop', zone: 'eu 1' }), 1);
  });

  test('Prometheus is at 9464 plus the number of a PM2 instance, and two pages get a port each', async (t) => {
    const port = await freePort();
    const env = {
      METRICS_SINK: 'prometheus: inspector:?token=hunter2',
      NODE_APP_INSTANCE: port - 9464,
    };
    const app = await preloaded(t, SERVER, env);
    await app.printed(
      new RegExp(`See http://127.0.0.1:${port}/metrics See http://127.0.0.1:\\d+/_reqstats\\n`),
    );
    assert.match((await send(`http://127.0.0.1:${port}/metrics`)).text, /active_requests 0/);
  });

  test('a port that is taken is reported, and the app runs', async (t) => {
    const { port } = new URL(await listen(t, () => {}));
    const app = await preloaded(t, SERVER, { METRICS_SINK: `prometheus://:${port}` });
    await app.printed(/Could not serve on.*\n.*Its port is taken/);
    assert.equal((await send(`${app.url}/stop`)).status, 200);
    assert.equal((await app.exited).code, 3);
  });
});

test('cluster workers give one total, and end as before', async (t) => {
  const cwd = appFolder(t, 'test/cli', {
    'app.cjs': `
      const cluster = require('node:cluster');
      let ready = 0;
      if (cluster.isPrimary) {
        for (const _ of [1, 2, 3]) cluster.fork();
        cluster.on('listening', (_, { port }) => ++ready === 3 && console.log('port ' + port + '.'));
        process.on('SIGUSR2', () => cluster.disconnect());
      } else require('express')().get('/who', (req, res) => res.json(process.pid)).listen(0, '127.0.0.1');`,
  });
  const app = await startApp(t, [...PRELOAD, 'app.cjs'], { cwd });
  const pids = new Set();
  for (let i = 0; i < 30; i++) pids.add((await send(`${app.url}/who`)).text);
  assert.deepEqual([pids.size, (await app.page(30)).total(COUNT, { http_route: '/who' })], [3, 30]);
  app.child.kill('SIGUSR2');
  const { code, stderr } = await app.exited;
  assert.deepEqual(
    [code, stderr.match(/See http/g).length, /reqstats [A-Z]/.test(stderr)],
    [0, 1, false],
  );
});

describe('a sink that pushes gets a last flush', () => {
  const DURATION = 'http.server.request.duration';
  for (const [name, handler, ending, cut] of [
    ['with no handler', '', [null, 'SIGTERM'], 1],
    [
      'with a handler that exits at once',
      "process.on('SIGTERM', () => process.exit(4));",
      [4, null],
      1,
    ],
    [
      'with one that waits for its requests',
      "process.once('SIGTERM', () => server.close(() => process.exit(5)));",
      [5, null],
      undefined,
    ],
    [
      'with one that acts only if it is alone',
      "process.on('SIGTERM', function stop() { if (process.listenerCount('SIGTERM') === 1) process.off('SIGTERM', stop).kill(process.pid); });",
      [null, 'SIGTERM'],
      1,
    ],
  ]) {
    test(`on SIGTERM, ${name}`, async (t) => {
      const receiver = await otlpReceiver(t);
      const source = `${handler}${SERVER} server.on('request', (req) => console.log(req.url));`;
      const app = await preloaded(t, source, { METRICS_SINK: `otlp:${receiver.url}` });
      await send(`${app.url}/users/7`);
      const open = send(`${app.url}/users/8?ms=1500`).catch(() => {});
      await app.printed(/users\/8/);
      app.child.kill('SIGTERM');
      await Promise.all([app.exited, open]);
      assert.deepEqual(
        [
          app.child.exitCode,
          app.child.signalCode,
          receiver.total(DURATION),
          receiver.total(DURATION, { 'error.type': 'server_closed' }),
        ],
        [...ending, 2, cut],
      );
    });
  }

  test('at the end of the loop', async (t) => {
    const receiver = await otlpReceiver(t);
    const app = await preloaded(t, SERVER, { METRICS_SINK: `otlp:${receiver.url}` });
    await send(`${app.url}/stop`);
    assert.deepEqual([(await app.exited).code, receiver.total(DURATION)], [3, 1]);
  });

  test('which gives up on a receiver that never answers, and says so', async (t) => {
    const app = await preloaded(t, SERVER, { METRICS_SINK: `otlp:${await listen(t, () => {})}` });
    await send(`${app.url}/users/7`);
    app.child.kill('SIGTERM');
    assert.match((await app.exited).stderr, /SINK_FAILED/);
    assert.equal(app.child.signalCode, 'SIGTERM');
  });
});

test("in a bundle Express is still known, and Koa's requests are timed with advice", async (t) => {
  const koa = `new (require('koa'))().use((ctx) => (ctx.body = '')).listen(0, '127.0.0.1', ${READY});`;
  for (const [contents, route, line] of [
    [SERVER, '/users/:id', /found Express;/],
    [koa, '(unmatched)', /no framework.*bundle/],
  ]) {
    const [{ text }] = buildSync({
      stdin: { contents, resolveDir: ROOT },
      bundle: true,
      platform: 'node',
      write: false,
    }).outputFiles;
    const app = await startApp(t, [...PRELOAD, 'app.cjs'], {
      cwd: appFolder(t, 'test/cli', { 'app.cjs': text }),
    });
    await send(`${app.url}/users/7`);
    assert.equal((await app.page(1)).total(COUNT, { http_route: route }), 1);
    await app.printed(line);
  }
});

test("every server of the process is recorded, but not the port of the app's own sink", async (t) => {
  const port = await freePort();
  const source = `
    require('reqstats/sinks').prometheus({ port: ${port} });
    const late = require('node:http').createServer().listen(0, '127.0.0.1', () => {
      late.on('request', (req, res) => res.end());
      console.log('late ' + late.address().port + '.');
      ${SERVER}
    });`;
  const app = await preloaded(t, source);
  await send(`http://127.0.0.1:${port}/metrics`);
  await send(`http://127.0.0.1:${(await app.printed(/late (\d+)/))[1]}/a`);
  await send(`${app.url}/users/7`);
  const routes = (await app.page(2))
    .find(COUNT)
    .map(({ labels, value }) => [labels.http_route, value]);
  assert.deepEqual(routes, [
    ['(unmatched)', 1],
    ['/users/:id', 1],
  ]);
});
