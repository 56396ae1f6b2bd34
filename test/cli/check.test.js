// The rules of `reqstats check`, on a suite that needs only Node. test/system has the test runners.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { BASELINE, project } from '../support/check.js';
import { tempFolder } from '../support/common.js';
import { APP, PLAN, STORED, suite } from '../support/planned-suite.js';

/** Each has the requests of the baseline, those of the run, the exit code, and what the report says. */
const CASES = {
  'an N+1 of three': [
    null,
    'a=loop:3',
    1,
    /^N\+1 in GET \/a: .* 3 times\.\n {2}3 × postgresql: SELECT \* FROM products WHERE id = \?$/m,
  ],
  'an N+1 of outgoing calls at once': [
    null,
    'a=together:4',
    1,
    /4 × http: GET 127.0.0.1\/prices\/:id$/m,
  ],
  'an N+1 in a job': [null, 'job=loop:3', 1, /N\+1 in job nightly/],
  'two of a call, and set-up outside a request': [
    null,
    'a=loop:2',
    0,
    /no baseline.*\n.*passed. It judged 1 route, 1 request and 2 calls.$/m,
  ],
  'three lines that share a wrapper': [null, 'a=threeLines', 0, /3 calls/],
  'retries, pages and the opening of connections': [
    null,
    'a=retries:4,pages:4,connect:4',
    0,
    /8 calls/,
  ],
  'calls after the response': [null, 'a=user,later', 0, /Not judged: 5 calls that ended after/],
  'no request': [null, '', 2, /No request or job was seen/],
  'no call': [null, 'a b', 2, /No request made a query/],
  'a known N+1 that grows': ['a=loop:3', 'a=loop:30', 0, /accepts 1 N\+1/],
  'a known N+1 that a small fixture hides': ['a=loop:3', 'a=loop:2', 0, /passed/],
  'an N+1 that a batch has mended': [
    'a=user,loop:3',
    'a=user,batch',
    0,
    /Fewer calls.*: GET \/a$/m,
  ],
  'a known N+1 on another route': [
    'a=loop:3 b=user',
    'a=loop:3 b=user,loop:3',
    1,
    /N\+1 in GET \/b[\s\S]*with 1 finding/,
  ],
  'a new query': [
    'a=user',
    'a=user,audit',
    1,
    /^More calls in GET \/a: one request makes 2 database calls, and the baseline has 1.\n {2}1 × postgresql: INSERT INTO audit VALUES \(\?\)\n.*\n.*\n.*\n {2}Remove/m,
  ],
  "a route's first query": ['a b=user', 'a=user b=user', 1, /More calls in GET \/a/],
  'a query that is made twice': ['a=user', 'a=user,user', 1, /2 × .*users.* \(was 1\)/],
  'a new query beside a known N+1 that has shrunk': [
    'a=loop:9',
    'a=loop:3,audit',
    1,
    /INSERT INTO audit/,
  ],
  'an outgoing call in place of a query': [
    'a=user,audit',
    'a=user,together:1',
    1,
    /1 outgoing call, and the baseline has 0/,
  ],
  'a query in place of another': ['a=user', 'a=batch', 0, /passed/],
  'more retries and pages': ['a=retries:1,pages:1', 'a=retries:5,pages:5,connect:2', 0, /passed/],
  'a new route, and one that is not reached': [
    'a=user b=user',
    'a=user c=user,audit',
    0,
    /New routes.*: GET \/c\nNot reached.*: GET \/b$/m,
  ],
  'a cache that another route fills': [
    'a=cached,user a=cached,user b=cached,user',
    'b=cached,user a=cached,user',
    0,
    /passed/,
  ],
  'a cache that another route fills, each tested once': [
    'a=cached,user b=cached,user',
    'b=cached,user a=cached,user',
    0,
    /passed/,
  ],
  'a cache that has stopped working': [
    'a=cached,user a=cached,user',
    'a=uncached,user a=uncached,user',
    1,
    /FROM settings/,
  ],
  'a new query in a branch that one test takes': [
    'a=user a=user',
    'a=user a=user,audit',
    1,
    /only one request of a process[\s\S]*audit[\s\S]*in GET \/a/,
  ],
};

describe('the verdict', { concurrency: 4 }, () => {
  for (const [name, [before, plan, expected, words]] of Object.entries(CASES)) {
    test(name, async (t) => {
      const app = suite(t);
      const baseline = before ? await app.update(before) : undefined;
      const { code, stdout, stderr } = await app.plan(plan);
      assert.deepEqual([code, stdout, app.read()], [expected, 'done\n', baseline], stderr);
      assert.match(stderr, words);
    });
  }
});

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
  test('format version 1 is written byte for byte, in any order', async (t) => {
    for (const plan of [PLAN, PLAN.toReversed(), [...PLAN.slice(2), ...PLAN.slice(0, 2)]])
      assert.equal(await suite(t).update(plan.join(' ')), STORED);
  });

  test('--update keeps what a part of the suite did not reach, and only then tightens', async (t) => {
    const app = suite(t, { [BASELINE]: STORED });
    assert.equal(await app.update('job=audit'), STORED);
    const { routes } = JSON.parse(await app.update('a=user'));
    assert.deepEqual(routes, {
      ...JSON.parse(STORED).routes,
      'GET /a': {
        database: 1,
        outgoing: 0,
        calls: { 'postgresql: SELECT * FROM users WHERE id = ?': 1 },
      },
    });
    assert.equal((await app.plan('a=user,loop:3')).code, 1);
  });

  test('it is read as people save it, and left as they saved it', async (t) => {
    const { version, routes } = JSON.parse(STORED);
    const reordered = { routes: Object.fromEntries(Object.entries(routes).reverse()), version };
    for (const saved of [
      `\ufeff${STORED.replaceAll('\n', '\r\n')}`,
      Buffer.from(`\ufeff${STORED}`, 'utf16le'),
      JSON.stringify(reordered, null, '\t'),
    ]) {
      const app = suite(t, { [BASELINE]: saved });
      await app.update(PLAN.join(' '));
      assert.deepEqual(readFileSync(app.path(BASELINE)), Buffer.from(saved));
    }
  });

  for (const [saved, words] of [
    [
      STORED.replace('    "GET /b"', '<<<<<<< HEAD\n=======\n>>>>>>> main\n    "GET /b"'),
      /merge conflict/,
    ],
    [STORED.replace('"version": 1', '"version": 2'), /version is 2.*Upgrade/],
    [STORED.replace('GET /b', 'GET /a'), /twice/],
    [STORED.replace('"database": 2', '"database": "2"'), /"GET \/a" needs whole numbers/],
    [STORED.slice(0, 200), /JSON/],
    ['', /empty/],
    ['{"name":"app"}', /no "version"/],
    [' '.repeat(21_000_000), /larger than 20 MB/],
    [undefined, /not a file/],
  ]) {
    test(`it is refused before the suite runs: ${words.source}`, async (t) => {
      const app = suite(t, saved === undefined ? {} : { [BASELINE]: saved });
      if (saved === undefined) mkdirSync(app.path(BASELINE));
      const { code, stdout, stderr } = await app.plan('a=user', ['--update']);
      assert.deepEqual([code, stdout], [2, '']);
      assert.match(stderr, words);
    });
  }
});
