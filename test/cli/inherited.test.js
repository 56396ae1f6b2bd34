// What `reqstats run` was started with reaches the command.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { test } from 'node:test';
import { ROOT, start, startNode, tempFolder, until } from '../support/common.js';
import { CLI } from '../support/preload.js';
import { startStoppable } from '../support/stopping.js';

const RUN = [CLI, 'run', '--'];
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

test('further descriptors keep their numbers, and close when the command closes them', async (t) => {
  const source = `const fs = require('node:fs');
    for (const fd of [3, 5]) { fs.writeSync(fd, 'to ' + fd); fs.closeSync(fd); }
    setInterval(() => {}, 1000);`;
  const { child } = startNode(t, [...RUN, process.execPath, '-e', source], {
    stdio: ['pipe', 'pipe', 'pipe', 'pipe', 'ignore', 'pipe'],
  });
  const read = async (fd) =>
    String(await child.stdio[fd].toArray({ signal: AbortSignal.timeout(20_000) }));
  assert.deepEqual(await Promise.all([read(3), read(5)]), ['to 3', 'to 5']);
  child.kill();
  await once(child, 'exit');
});

test("systemd's LISTEN_PID names the command", async (t) => {
  const source = 'console.log(process.env.LISTEN_PID === String(process.pid))';
  const args = ['-c', 'LISTEN_PID=$$ exec "$@"', 'sh', process.execPath, ...RUN];
  const { stdout } = await start(t, 'sh', [...args, process.execPath, '-e', source]).exited;
  assert.equal(stdout, 'true\n');
});

test("a parent's channel carries messages both ways, and its end is passed on", async (t) => {
  const source = "process.on('message', (n) => process.send(n + 1))";
  const child = fork(CLI, ['run', '--', process.execPath, '-e', source], { execArgv: [] });
  t.after(() => child.kill());
  child.send(1);
  assert.equal((await once(child, 'message', { signal: AbortSignal.timeout(20_000) }))[0], 2);
  child.disconnect();
  assert.deepEqual(await once(child, 'exit'), [0, null]);
});

test('with no cat, each signal still reaches the command once', async (t) => {
  const source = `serve(); process.on('SIGHUP', () => say('heard')).on('SIGTERM', () => process.exit());`;
  const app = await startStoppable(t, 'reqstats run', source, 'null:', { PATH: tempFolder(t) });
  const heard = () => app.output.stdout.match(/heard/g)?.length;
  app.child.kill('SIGHUP');
  await until(heard);
  app.signalGroup('SIGHUP');
  await until(() => heard() > 1);
  await app.begin('/slow').then(({ status }) => status);
  app.child.kill();
  await app.exited;
  assert.equal(heard(), 2);
});

test('a path that has a file for a folder is named as the cause', async (t) => {
  const { code, stderr } = await startNode(t, [...RUN, './package.json/start']).exited;
  assert.deepEqual(
    [code, stderr],
    [127, 'reqstats: could not run "./package.json/start" (ENOTDIR).\n'],
  );
});

test("Node's permission model gets the flag that it needs, and with that the app runs", async (t) => {
  const source = `const server = require('node:http').createServer().on('request', () => {})
    .listen(0, '127.0.0.1', () => server.close())`;
  const run = (...flags) =>
    startNode(t, [...RUN, process.execPath, PERMISSION, ...flags, '-e', source]).exited;
  const refused = await run();
  const [flag] = /--allow-fs-read=\S+/.exec(refused.stderr);
  const allowed = await run(flag);
  assert.deepEqual([refused.code, flag, allowed.code], [2, `--allow-fs-read=${ROOT}*`, 0]);
  assert.match(allowed.stderr, /reqstats: found/);
});
