// Programs in a real terminal, which util-linux's `script` provides.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { test } from 'node:test';
import { sleep, until } from '../support/common.js';
import { CLI } from '../support/preload.js';
import { program } from '../support/programs.js';

test('Ctrl-C and kill -INT each reach the command once', async (t) => {
  const source = `process.on("SIGINT", () => console.log("heard")).on("SIGTERM", () => process.exit());
    console.log("run is " + process.ppid + "."); setInterval(() => {}, 1000);`;
  const command = `exec '${process.execPath}' '${CLI}' run -- '${process.execPath}' -e '${source}'`;
  const terminal = spawn(program('script', 'bsdutils'), ['-qc', command, '/dev/null']);
  t.after(() => terminal.kill('SIGKILL'));
  let screen = '';
  terminal.stdout.on('data', (text) => {
    screen += text;
  });
  const heard = () => screen.match(/heard/g)?.length ?? 0;
  const pid = Number((await until(() => /run is (\d+)\./.exec(screen)))[1]);
  process.kill(pid, 'SIGINT');
  await until(() => heard() === 1);
  terminal.stdin.write('\x03');
  await until(() => heard() === 2);
  await sleep(300);
  process.kill(pid, 'SIGTERM');
  await once(terminal, 'close');
  assert.equal(heard(), 2);
});

test('a raw terminal gets its echo back when a signal ends the app', async (t) => {
  const source = `process.stdin.setRawMode(true); setInterval(() => {}, 1000);
    require("reqstats").track(require("reqstats/sinks").summary(), "job", () => {});
    setImmediate(() => console.log("app is " + process.pid + "."));`;
  const command = `'${process.execPath}' -e '${source}'; stty -a`;
  const terminal = spawn(program('script', 'bsdutils'), ['-qc', command, '/dev/null']);
  t.after(() => terminal.kill('SIGKILL'));
  let screen = '';
  terminal.stdout.on('data', (text) => {
    screen += text;
  });
  process.kill(Number((await until(() => /app is (\d+)\./.exec(screen)))[1]), 'SIGTERM');
  await once(terminal, 'close');
  assert.match(screen, /totals since start.* icanon .* echo /s);
});
