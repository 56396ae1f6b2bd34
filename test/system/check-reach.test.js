// The check reaches servers behind a task runner, and those that change their user.
import assert from 'node:assert/strict';
import { chmodSync, cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, start, startNode, tempFolder } from '../support/common.js';
import { CLI } from '../support/preload.js';
import { program } from '../support/programs.js';

const { resolve } = createRequire(import.meta.url);
const appOf = (clients, first = '') => `
  const { startCall } = require(${JSON.stringify(clients)});
  const server = require('node:http').createServer((req, res) => {
    for (const id of [1, 2, 3]) startCall({ system: 'mysql', statement: 'SELECT a FROM t WHERE id = ' + id }).finish();
    res.end();
  }).listen(0, '127.0.0.1', async () => {
    ${first}
    await fetch('http://127.0.0.1:' + server.address().port);
    server.close().closeAllConnections();
  });`;

test("Turborepo's strict mode hides nothing, and its cache answers for no check", async (t) => {
  const cwd = tempFolder(t);
  mkdirSync(join(cwd, 'api'));
  for (const [name, content] of Object.entries({
    'package.json': { name: 'root', packageManager: 'npm@10.0.0', workspaces: ['api'] },
    'package-lock.json': { lockfileVersion: 3, packages: {} },
    'turbo.json': { tasks: { test: {} }, daemon: false, noUpdateNotifier: true },
    'api/package.json': { name: 'api', scripts: { test: 'node app.cjs' } },
  }))
    writeFileSync(join(cwd, name), JSON.stringify(content));
  writeFileSync(join(cwd, 'api/app.cjs'), appOf(resolve('reqstats/clients')));
  const env = {
    TURBO_TELEMETRY_DISABLED: '1',
    DO_NOT_TRACK: '1',
    npm_config_update_notifier: 'false',
  };
  const turbo = (...words) =>
    startNode(
      t,
      [CLI, ...words, '--', process.execPath, resolve('turbo/bin/turbo'), 'run', 'test'],
      { cwd, env },
    ).exited;
  assert.match((await turbo('run', '--sink', 'log:')).stdout, /"status":200/);
  for (const _ of [1, 2]) {
    const { code, stderr } = await turbo('check');
    assert.match(stderr, /N\+1 in GET.*\n.*\n +at api\/app.cjs:4/);
    assert.equal(code, 1);
  }
});

test('a server that gives up root is judged, and one that never had it is no pass', async (t) => {
  // Another user must be able to read the package.
  const cwd = tempFolder(t);
  chmodSync(cwd, 0o755);
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(cwd, 'lib', name), { recursive: true });
  const clients = join(cwd, 'lib/dist/cjs/clients/index.js');
  writeFileSync(join(cwd, 'drops.cjs'), appOf(clients, 'process.setuid(65534);'));
  writeFileSync(join(cwd, 'plain.cjs'), appOf(clients));
  const asRoot = process.getuid() === 0 ? [] : [program('sudo'), '--non-interactive'];
  const check = (...command) => {
    const [first, ...words] = [
      ...asRoot,
      process.execPath,
      'lib/dist/esm/cli/main.js',
      'check',
      ...command,
    ];
    return start(t, first, words, { cwd }).exited;
  };
  cpSync(process.execPath, join(cwd, 'node'));
  const [dropped, other] = [
    await check('./node', 'drops.cjs'),
    await check(program('setpriv', 'util-linux'), '--reuid=65534', './node', 'plain.cjs'),
  ];
  assert.deepEqual([dropped.code, other.code], [1, 2], dropped.stderr + other.stderr);
  assert.match(other.stderr, /could not write.*EACCES.*another user/);
});
