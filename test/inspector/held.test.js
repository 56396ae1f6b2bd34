// The inspector of `reqstats run` outlives the app, and the app outlives it.
import assert from 'node:assert/strict';
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { freePort, listen, send, startNode, tempFolder, until } from '../support/common.js';
import {
  load,
  noticesOf,
  readerOf,
  requestsTo,
  server,
  startGroup,
  startHeld,
  startRun,
} from '../support/held.js';
import { CLI } from '../support/preload.js';

const APP = { 'app.cjs': server() };
const WATCHED = ['--watch', 'app.cjs'];

describe('the state of the app', { concurrency: true }, () => {
  test('a frozen app is called frozen, and a signal still ends it', async (t) => {
    const app = await startRun(t, ['app.cjs'], APP);
    await send(`${app.url}/who`);
    await app.data();
    send(`${app.url}/freeze`).catch(() => {});
    await app.printed(/frozen/);
    const data = await app.json('data.json');
    assert.deepEqual(
      [
        data.state,
        requestsTo(data, 'GET /who'),
        data.problems.filter(({ text }) => text.includes('not answered')).map(({ kind }) => kind),
        await app.post('measure'),
      ],
      ['frozen', 1, ['blocked'], 503],
    );
    assert.match(noticesOf(data), /^The app is frozen, and has not answered for/);
    process.kill(-app.child.pid, 'SIGINT');
    await app.exited;
    assert.equal(app.child.signalCode, 'SIGINT');
  });

  test('an app that thaws is live again', async (t) => {
    const app = await startRun(t, ['app.cjs'], APP);
    const spinning = send(`${app.url}/spin?ms=5000`);
    await app.data(({ state }) => state === 'frozen');
    await spinning;
    const data = await app.data(({ state }) => state === 'running');
    assert.deepEqual([data.notices, requestsTo(data, 'GET /spin')], [[], 1]);
  });

  test('a crash is named, its numbers stay until the next start, and the link stays for good', async (t) => {
    const app = await startRun(t, WATCHED, APP);
    await load(`${app.url}/who`, 20);
    await send(`${app.url}/crash`).catch(() => {});
    const data = await app.data(({ state }) => state === 'crashed');
    assert.deepEqual([requestsTo(data, 'GET /who'), requestsTo(data, 'GET /crash')], [20, 1]);
    assert.match(
      noticesOf(data),
      /^The app crashed .* ago, with RangeError: out of <b>stock<\/b>\nThe app is not running/,
    );

    writeFileSync(join(app.cwd, 'app.cjs'), `${server()};`);
    await send(`${await app.started(2)}/who`);
    const { routes, notices } = await app.data(({ state }) => state === 'running');
    assert.deepEqual(
      [notices, routes.map(({ requests, before }) => [requests, before.requests])],
      [[], [[1, 20]]],
    );
    assert.deepEqual([...new Set(app.output.stderr.match(/http:\S+/g))], [app.link]);
  });
});

describe('a collector that fails does not harm the app', { concurrency: true }, () => {
  const HEAVY = {
    'app.cjs': server(
      "app.get('/heavy', (req, res) => { require('reqstats').annotate({ a: String(Math.random()).repeat(400), b: 'b'.repeat(7000) }); res.end(); });",
    ),
  };

  test('while it stalls, the app serves, and what does not fit is counted exactly', async (t) => {
    const app = await startRun(t, ['app.cjs'], HEAVY);
    app.child.kill('SIGSTOP');
    assert.equal((await load(`${app.url}/heavy`, 2500)).length, 2500);
    app.child.kill('SIGCONT');
    const data = await app.data((data) => data.lost + requestsTo(data, 'GET /heavy') === 2500);
    assert.ok(data.lost > 0 && data.lost < 2500, String(data.lost));
    assert.match(noticesOf(data), /The totals lack [\d,]+ records/);
    await app.printed(/SINK_FAILED: The inspector does not take this process's records/);
  });

  test('while it stalls, the app still ends by itself', async (t) => {
    const files = {
      'app.cjs': `${HEAVY['app.cjs']} process.on('exit', () => console.log('ended'));`,
    };
    const app = await startRun(t, ['app.cjs'], files);
    app.child.kill('SIGSTOP');
    await load(`${app.url}/heavy`, 200);
    await send(`${app.url}/stop`);
    await app.printed(/ended/);
    await app.printed(/some are lost/);
  });

  test('when it dies, the app says so once and goes on', async (t) => {
    const app = await startRun(t, ['app.cjs'], APP);
    app.child.kill('SIGKILL');
    await until(() => app.output.stderr.includes('the app goes on without it'));
    assert.equal((await load(`${app.url}/who`, 50)).length, 50);
    await send(`${app.url}/stop`);
    assert.equal((await app.exited).stderr.match(/goes on without/g).length, 1);
  });
});

describe('the channel', { concurrency: true }, () => {
  test('a request is the same after it as in the process, with its lines and all its labels', async (t) => {
    const upstream = await listen(t, (_req, res) => res.end());
    const files = {
      'app.cjs': server(`
        const stats = require('reqstats');
        app.get('/all/:id', async (req, res) => {
          stats.annotate({ user: { name: 'Zoë 🦊' } });
          stats.increment('seen', { plan: 'pro' }, 2.5);
          stats.gauge('level', -7);
          stats.observe('size', 1e-9);
          await stats.time('outer', () => fetch('${upstream}/rates/12'));
          for (let i = 0; i < 250; i++) stats.time('step', () => {}, { shard: 'a long name of a shard' });
          stats.recordError(new TypeError('no'));
          res.status(502).end();
        });`),
    };
    const VARYING = /^(?:id|startedAt|\w+Ms|stack|spanId)$/;
    const read = async (app) => {
      await send(`${app.url}/all/7`, {
        headers: { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01` },
      });
      const { id } = (await app.data()).requests.failed[0];
      return JSON.parse((await app.get('request.json', { id })).text, (key, value) =>
        VARYING.test(key) ? typeof value : value,
      );
    };
    const held = await read(await startRun(t, ['app.cjs'], files));
    assert.deepEqual(
      held,
      await read(await startHeld(t, ['--require', 'reqstats/register', 'app.cjs'], files)),
    );
    assert.deepEqual(
      [held.timers.length, held.timers[1].place.file, held.measurements.length],
      [252, 'app.cjs', 3],
    );
  });

  test('it lies in a private folder, and is removed at the end', async (t) => {
    const TMPDIR = tempFolder(t);
    const app = await startRun(t, ['app.cjs'], APP, { env: { TMPDIR } });
    const folder = join(TMPDIR, readdirSync(TMPDIR)[0]);
    assert.deepEqual([statSync(folder).mode & 0o777, readdirSync(folder).length], [0o700, 1]);
    await send(`${app.url}/stop`);
    await app.exited;
    assert.deepEqual(readdirSync(folder), []);

    // In a folder that others can enter, none is opened, and the app holds the inspector.
    chmodSync(folder, 0o755);
    const alone = await startRun(t, ['app.cjs'], APP, { env: { TMPDIR } });
    await send(`${alone.url}/who`);
    assert.deepEqual([requestsTo(await alone.data(), 'GET /who'), readdirSync(folder)], [1, []]);
    assert.match(alone.output.stderr, /inspector of its own.*open to other users/);
  });

  test('it is removed when a signal ends the command', async (t) => {
    const TMPDIR = tempFolder(t);
    const app = await startRun(t, ['app.cjs'], APP, { env: { TMPDIR } });
    app.child.kill();
    await app.exited;
    const [folder] = readdirSync(TMPDIR);
    assert.deepEqual([app.child.signalCode, readdirSync(join(TMPDIR, folder))], ['SIGTERM', []]);
  });

  for (const [name, cause] of [
    ['x'.repeat(100), /too long/],
    ['a file', /ENOTDIR/],
  ])
    test(`where TMPDIR is no use, the command says so, also for --report: ${cause.source}`, async (t) => {
      const folder = tempFolder(t);
      writeFileSync(join(folder, 'a file'), '');
      const words = [
        CLI,
        'run',
        '--report',
        join(folder, 'r.html'),
        '--',
        process.execPath,
        '-e',
        '0',
      ];
      const { code, stderr } = await startNode(t, words, { env: { TMPDIR: join(folder, name) } })
        .exited;
      const [first, last] = stderr.split('\n');
      assert.match(first, cause);
      assert.match(last, /no report was written, because this command could not hold/);
      assert.equal(code, 0);
    });

  test('a process that cannot reach it says so', async (t) => {
    const source = `require('node:fs').rmSync(process.env.REQSTATS_INSPECTOR); ${APP['app.cjs']}`;
    const app = await startRun(t, ['app.cjs'], { 'app.cjs': source });
    assert.match(app.output.stderr, /inspector of its own. It cannot reach/);
  });

  test("the page has the path, port and token of the app's own setting", async (t) => {
    const port = await freePort();
    const app = await startGroup(
      t,
      [
        CLI,
        'run',
        'env',
        `METRICS_SINK=inspector://:${port}/stats?token=hunter2`,
        process.execPath,
        'app.cjs',
      ],
      APP,
    );
    await app.printed(new RegExp(`See http://127.0.0.1:${port}/stats\n`));
    const page = readerOf(`http://127.0.0.1:${port}/stats?token=hunter2`);
    await send(`${app.url}/who`);
    await page.post('pause');
    await send(`${app.url}/who`);
    await page.post('resume');
    await send(`${app.url}/who`);
    assert.deepEqual(
      [
        requestsTo(await page.data(), 'GET /who'),
        (await send(`http://127.0.0.1:${port}/stats/report.html`)).status,
      ],
      [2, 403],
    );
  });
});

describe('--report', { concurrency: true }, () => {
  const dataOf = (html) => JSON.parse(/id="report">(.*?)<\/script>/s.exec(html)[1]);

  for (const [ending, end, code] of [
    ['its own end', (app) => send(`${app.url}/stop`), 0],
    ['a crash', (app) => send(`${app.url}/crash`).catch(() => {}), 1],
    ['Ctrl-C', (app) => app.data().then(() => process.kill(-app.child.pid, 'SIGINT')), null],
  ]) {
    test(`the file has every request after ${ending}, and no token`, async (t) => {
      const app = await startRun(t, ['app.cjs'], APP, {
        flags: ['--report', 'out.html', '--sink=inspector:'],
      });
      await load(`${app.url}/who`, 300);
      await end(app);
      const { code: actual, stderr } = await app.exited;
      const html = readFileSync(join(app.cwd, 'out.html'), 'utf8');
      const routes = dataOf(html).views['["routes","","",""]'];
      assert.deepEqual(
        [actual, requestsTo({ routes }, 'GET /who'), html.includes(app.link.split('=')[1])],
        [code, 300, false],
      );
      assert.match(stderr, /wrote out.html. It holds the app's paths.*error messages/);
    });
  }

  test('a path that cannot be written stops the start, and a run with no server says so', async (t) => {
    const cwd = tempFolder(t);
    const run = (file) =>
      startNode(t, [CLI, 'run', `--report=${file}`, process.execPath, '-p', '7'], { cwd }).exited;
    for (const file of ['missing/out.html', '.', '']) {
      const { code, stdout, stderr } = await run(file);
      assert.deepEqual([code, stdout, stderr.includes('--report cannot write')], [2, '', true]);
    }
    const { code, stderr } = await run('out.html');
    assert.deepEqual(
      [code, stderr.includes('no report was written'), readdirSync(cwd)],
      [0, true, []],
    );
  });
});
