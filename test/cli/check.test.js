// `reqstats check` from end to end. verdict.test.js has its rules, and test/system the test runners.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { BASELINE, project } from '../support/check.js';
import { start, startNode, tempFolder } from '../support/common.js';
import { APP, PLAN, STORED_2, suite } from '../support/planned-suite.js';
import { appFolder, CLI } from '../support/preload.js';

describe('the command', { concurrency: 4 }, () => {
  test('a finding has its lines, comes first, and is an annotation on GitHub', async (t) => {
    const app = suite(t);
    await app.update('a=user');
    const env = { GITHUB_ACTIONS: 'true', GITHUB_WORKSPACE: app.path('..') };
    const { stdout, stderr } = await app.plan('a=user,loop:3,hostile', [], env);
    const [wrapper, loop] = ['// wrapper', '// loop'].map((mark) => app.lineOf('app.cjs', mark));
    assert.match(stderr, new RegExp(`^\\nN\\+1 .*\\n.*\\n    at ${wrapper}\\n    from ${loop}\\n`));
    const lines = stdout.trimEnd().split('\n').slice(1);
    assert.equal(lines.length, 2);
    for (const line of lines)
      assert.match(
        line,
        new RegExp(
          `^::error file=run-\\w+/${wrapper.replace(':', ',line=')},title=reqstats check::.*%0A`,
        ),
      );
    assert.match(lines[1], /100%25/);
    assert.ok(!(stdout + stderr).includes('\x1b') && !(stdout + stderr).includes('##['));
  });

  test('--repeats, --baseline and --report', async (t) => {
    const app = suite(t);
    assert.equal((await app.plan('a=loop:4', ['--repeats=5'])).code, 0);
    assert.equal((await app.plan('a=loop:2', ['--repeats', '2', '--report', 'r.html'])).code, 1);
    assert.match(app.read('r.html'), /SELECT \* FROM products/);
    await app.plan('a=loop:4', ['--update', '--baseline', 'other.json']);
    const codes = [
      await app.plan('a=loop:4', ['--baseline', 'other.json']),
      await app.plan('a=loop:4'),
    ];
    assert.deepEqual([codes.map(({ code }) => code), app.read()], [[0, 1], undefined]);
  });

  test('wrong arguments show before the suite runs', async (t) => {
    const app = suite(t);
    for (const flags of [
      '--repeats 1',
      '--repeats 2.5',
      '--updat',
      '--update=no',
      '--baseline none.json',
      '--update --baseline no/b.json',
      '--report no/r.html',
    ]) {
      const { code, stdout, stderr } = await app.plan('a=user', flags.split(' '));
      assert.deepEqual([code, stdout], [2, ''], flags + stderr);
    }
  });

  test("a failed command's end wins, writes nothing, and leaves no files", async (t) => {
    const app = suite(t);
    const [before, TMPDIR] = [await app.update('a=user'), tempFolder(t)];
    const failed = await app.plan('a=loop:3', ['--update'], { CODE: 7, TMPDIR });
    const killed = await app.plan('a=user b=hang', ['--update'], { TMPDIR });
    const idle = await app.plan('', ['--update'], { TMPDIR });
    assert.deepEqual(
      [failed.code, killed.signal, idle.code, app.read(), readdirSync(TMPDIR)],
      [7, 'SIGKILL', 2, before, []],
    );
    assert.match(
      failed.stderr,
      /N\+1[\s\S]*failed, because the command did, so .* was not written/,
    );
    assert.match(killed.stderr, /Not judged: 1 request that did not finish/);
  });

  test('--warn-only passes with a finding, which GitHub shows as a warning', async (t) => {
    const { code, stdout } = await suite(t).plan('a=loop:3', ['--warn-only'], {
      GITHUB_ACTIONS: 'true',
    });
    assert.deepEqual([code, stdout.match(/^::\w+/gm)], [0, ['::warning']]);
  });

  test('a server that is killed as soon as it has answered is judged', async (t) => {
    const source = `require('node:http').createServer((req, res) => {
      for (const id of [1, 2, 3]) require('reqstats/clients').startCall({ system: 'mysql', statement: 'SELECT a FROM t WHERE id = ' + id }).finish();
      res.end();
      process.kill(process.pid, 'SIGKILL');
    }).listen(0, '127.0.0.1', function () { fetch('http://127.0.0.1:' + this.address().port); });`;
    const parent = "require('node:child_process').spawnSync(process.execPath, ['app.cjs'])";
    const { code, stderr } = await project(t, 'test/cli', { 'app.cjs': source }, [
      '-e',
      parent,
    ]).check();
    assert.match(stderr, /N\+1 in GET .*3 times/);
    assert.deepEqual([code, /did not finish/.test(stderr)], [1, false]);
  });

  test("one server that Node's permission model keeps from its journal is no pass", async (t) => {
    const flag = process.allowedNodeEnvironmentFlags.has('--permission')
      ? '--permission'
      : '--experimental-permission';
    const parent = `for (const flags of [[], ['${flag}', '--allow-fs-read=*']])
      require('node:child_process').execFileSync(process.execPath, [...flags, 'app.cjs'], { stdio: 'pipe' })`;
    const { code, stderr } = await project(t, 'test/cli', { 'app.cjs': APP }, ['-e', parent]).check(
      [],
      { PLAN: 'a=user' },
    );
    assert.match(stderr, /could not write.*ERR_ACCESS_DENIED.*--allow-fs-write/);
    assert.equal(code, 2);
  });

  test('a report that cannot be written whole fails, and leaves the old one', async (t) => {
    const cwd = appFolder(t, 'test/cli', { 'app.cjs': APP, 'r.html': 'old' });
    const limited = ['-c', 'ulimit -f 100; trap "" XFSZ; exec "$@"', 'sh', process.execPath, CLI];
    const words = [...limited, 'check', '--report', 'r.html', process.execPath, 'app.cjs'];
    const { code, stderr } = await start(t, 'sh', words, { cwd, env: { PLAN: 'a=user' } }).exited;
    assert.match(stderr, /could not write r.html: EFBIG/);
    assert.deepEqual(
      [code, readdirSync(cwd), readFileSync(`${cwd}/r.html`, 'utf8')],
      [2, ['app.cjs', 'r.html'], 'old'],
    );
  });

  for (const [name, script, files, words] of [
    [
      'a script',
      'NODE_OPTIONS=--no-warnings node app.cjs',
      {},
      /he script "unit" sets NODE_OPTIONS/,
    ],
    [
      '.npmrc',
      'node app.cjs',
      { '.npmrc': 'node-options = --no-warnings\r\n' },
      /ode-options in .npmrc/,
    ],
  ])
    test(`${name} that replaces NODE_OPTIONS is named as the cause`, async (t) => {
      const manifest = JSON.stringify({ scripts: { test: 'npm run unit', unit: script } });
      const cwd = appFolder(t, 'test/cli', { 'app.cjs': '', 'package.json': manifest, ...files });
      for (const [command, expected] of [
        ['check', 2],
        ['run', 0],
      ]) {
        const env = { npm_config_update_notifier: 'false' };
        const { code, stderr } = await startNode(t, [CLI, command, 'npm', 'test'], { cwd, env })
          .exited;
        assert.match(stderr, words);
        assert.deepEqual([code, /tests must reach/.test(stderr)], [expected, false]);
      }
    });

  test('a process that cannot write its journal is no pass', async (t) => {
    const app = project(t, 'test/cli', { 'app.cjs': APP }, [
      '-e',
      `
      require('node:child_process').execSync('ulimit -f 4; trap "" XFSZ; exec "$NODE" app.cjs', { stdio: 'ignore' })`,
    ]);
    const { code, stderr } = await app.check([], {
      NODE: process.execPath,
      PLAN: 'a=user '.repeat(20),
    });
    assert.equal(code, 2, stderr);
    assert.match(stderr, /could not write/);
  });
});

describe('the baseline', { concurrency: 4 }, () => {
  test('--update writes it, and a later run is judged by it', async (t) => {
    const app = suite(t);
    assert.equal(await app.update(PLAN.join(' ')), STORED_2);
    const { code, stdout, stderr } = await app.plan(`${PLAN.join(' ')} a=user,loop:3,audit`);
    assert.deepEqual([code, stdout, app.read()], [1, 'done\n', STORED_2]);
    assert.match(stderr, /More calls in GET \/a/);
  });

  test('one that --update need not change is left as it was saved', async (t) => {
    const saved = Buffer.from(`\ufeff${STORED_2}`, 'utf16le');
    const app = suite(t, { [BASELINE]: saved });
    await app.update(PLAN.join(' '));
    assert.deepEqual(readFileSync(app.path(BASELINE)), saved);
  });

  test('one that cannot be used is refused before the suite runs', async (t) => {
    const { code, stdout, stderr } = await suite(t, { [BASELINE]: '' }).plan('a=user', [
      '--update',
    ]);
    assert.deepEqual([code, stdout], [2, '']);
    assert.match(stderr, /is empty/);
  });
});
