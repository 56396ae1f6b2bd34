import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { freePort, ROOT, send, sleep, sum, tempFolder, until } from '../support/common.js';
import { appFolder, CLI, COUNT } from '../support/preload.js';
import { startPrometheus } from '../support/programs.js';
import { scrape } from '../support/scrape.js';

test('under PM2, a port for each instance gives the exact total, also after a reload', async (t) => {
  const [port, first] = [await freePort(), await freePort()];
  const env = {
    ...process.env,
    PORT: port,
    METRICS_PORT: first,
    PM2_DISCRETE_MODE: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
  };
  const pm2 = (...args) =>
    assert.equal(
      spawnSync(process.execPath, ['test/system/node_modules/pm2/bin/pm2', ...args], {
        cwd: ROOT,
        env,
        stdio: 'ignore',
      }).status,
      0,
    );
  t.after(() => pm2('kill'));
  env.PM2_HOME = tempFolder({ after: (remove) => process.once('exit', remove) });
  pm2('start', 'test/system/fixtures/pm2-app.cjs', '-i', '2');
  const pages = [first, first + 1].map((each) => `http://127.0.0.1:${each}`);
  const { query, scraped } = await startPrometheus(t, { app: pages });

  for (const requests of [21, 8]) {
    await until(() => Promise.all(pages.map((url) => scrape(url))).catch(() => false));
    await sleep(500);
    for (let i = 0; i < requests; i++) await send(`http://127.0.0.1:${port}/`);
    await scraped();
    const series = await query('http_server_request_duration_seconds_count');
    assert.deepEqual([series.length, sum(series)], [2, requests]);
    pm2('reload', 'all');
  }
});

test("reqstats run leaves PM2's daemon alone, and the command that it prints works", async (t) => {
  const [PORT, pagePort] = [await freePort(), await freePort()];
  const PM2 = `${ROOT}/test/system/node_modules/pm2/bin/pm2`;
  const env = {
    ...process.env,
    PORT,
    PM2_DISCRETE_MODE: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
  };
  const node = (...args) => spawnSync(process.execPath, args, { cwd, env, encoding: 'utf8' });
  t.after(() => node(PM2, 'kill'));
  const cwd = appFolder(t, 'test/system', {
    'app.cjs': `require('node:http').createServer((req, res) => res.end(String(process.env.NODE_OPTIONS))).listen(process.env.PORT, '127.0.0.1');`,
  });
  env.PM2_HOME = tempFolder({ after: (remove) => process.once('exit', remove) });
  const answer = () => until(() => send(`http://127.0.0.1:${PORT}`).catch(() => false));

  const { stderr } = node(CLI, 'run', '--', process.execPath, PM2, 'start', 'app.cjs', '-i', '2');
  assert.doesNotMatch((await answer()).text, /register/);
  const [, flags] = /nothing is recorded.* --node-args="(.+)"/.exec(stderr);
  node(PM2, 'delete', 'all');
  env.METRICS_SINK = `prometheus://:${pagePort}`;
  node(PM2, 'start', 'app.cjs', '-i', '1', `--node-args=${flags}`);
  await answer();
  await until(async () => (await scrape(`http://127.0.0.1:${pagePort}`)).total(COUNT) === 1);
});
