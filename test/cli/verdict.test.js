// The check's rules, with its recorder, tally and verdict in this process.

import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { tempFolder } from '../support/common.js';
import { check, judge, tallyOf } from '../support/in-check.js';
import { PLAN, STORED, STORED_2 } from '../support/planned-suite.js';

const { runPlan } = await import('../support/planned-app.cjs');
const run = async (plan, baseline, settings) =>
  judge(await tallyOf(() => runPlan(plan)), baseline, settings);
const update = async (plan, baseline) =>
  (await run(plan, baseline, { isUpdate: true })).updated ?? baseline;

function read(t, saved) {
  const path = join(tempFolder(t), 'b.json');
  if (saved === undefined) mkdirSync(path);
  else writeFileSync(path, saved);
  return check.readBaseline(path);
}

/** Each has the requests of the baseline, those of the run, the exit code, and what the report says. */
const CASES = {
  'an N+1 of three': [
    null,
    'a=loop:3',
    1,
    /^N\+1 in GET \/a: .* 3 times\.\n {2}3 × postgresql: SELECT … FROM products WHERE id = \?$/m,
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
    /no baseline.*\n.*passed. It judged 1 route, 1 request and 2 calls. It did not judge 5 database calls outside any request.$/m,
  ],
  'three lines that share a wrapper': [null, 'a=threeLines', 0, /3 calls/],
  'retries, pages and the opening of connections': [
    null,
    'a=retries:4,pages:4,connect:4',
    0,
    /8 calls/,
  ],
  'calls after the response, which a slow machine would make before it': [
    null,
    'a=user,later',
    1,
    /N\+1 in GET \/a/,
  ],
  "calls in a timer's callback": [
    null,
    'a=user,deferred',
    0,
    /Not judged: 5 calls from the callback of a timer/,
  ],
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
    /^More calls in GET \/a: one request makes 2 database calls, and the baseline has 1.\n {2}1 × postgresql: INSERT INTO audit\n(?: {4}.*\n)+ {2}Remove/m,
  ],
  "a route's first query": ['a b=user', 'a=user b=user', 1, /More calls in GET \/a/],
  'a query that is made twice': ['a=user', 'a=twice', 1, /2 × .*users.* \(was 1\)/],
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
    0,
    /Has a cache stopped working\? postgresql: SELECT … FROM settings/,
  ],
  'a new query in a branch that one test takes': [
    'a=user a=user',
    'a=user a=user,audit',
    1,
    /More calls in GET \/a[\s\S]*audit/,
  ],
  'a copy of the only test of a branch': [
    'a=user a=user,audit',
    'a=user a=user,audit a=user,audit',
    0,
    /passed/,
  ],
  'a copy of the first test, which alone takes its branch': [
    'a=user,uncached a=user',
    'a=user,uncached a=user,uncached',
    0,
    /passed/,
  ],
  "a shard with a query of another shard's route": [
    'a=user b=batch',
    'a=user,batch',
    1,
    /More calls in GET \/a/,
  ],
  'a list from the request that gets a second item': ['a=loop:1', 'a=loop:2', 0, /passed/],
  'a lighter branch that grows within the limit': [
    'a=user a=batch,audit,retries:1',
    'a=user,pages:1 a=batch,audit,retries:1',
    0,
    /^New calls, within their route's limit: GET \/a: postgresql: SELECT … FROM log$/m,
  ],
};

for (const [name, [before, plan, expected, words]] of Object.entries(CASES)) {
  test(name, async () => {
    const { code, text, updated } = await run(plan, before ? await update(before) : undefined);
    assert.deepEqual([code, updated], [expected, undefined], text);
    assert.match(text, words);
  });
}

describe('the baseline', () => {
  test('format version 2 is written byte for byte, in any order', async () => {
    for (const plan of [PLAN, PLAN.toReversed(), [...PLAN.slice(2), ...PLAN.slice(0, 2)]])
      assert.equal(check.textOf(await update(plan.join(' '))), STORED_2);
  });

  test('--update keeps what a part of the suite did not reach, and only then tightens', async (t) => {
    const stored = read(t, STORED_2);
    assert.equal(await update('job=audit', stored), stored);
    const tighter = await update('a=user', stored);
    assert.deepEqual(JSON.parse(check.textOf(tighter)).routes, {
      ...JSON.parse(STORED_2).routes,
      'GET /a': {
        database: 1,
        outgoing: 0,
        calls: { 'postgresql: SELECT … FROM users WHERE id = ?': 1 },
      },
    });
    assert.equal((await run('a=user,loop:3', tighter)).code, 1);
  });

  for (const [name, plan, code, words] of [
    ['the same app passes', PLAN.join(' '), 0, /accepts 1 N\+1[\s\S]*passed/],
    ['a cache may move', 'b=cached,together:2 a=user,loop:3', 0, /passed/],
    [
      'a new query fails, at its line',
      'a=user,loop:3,batch',
      1,
      /More calls in GET \/a.*\n.*\n +at test/,
    ],
    ['an N+1 that it would have had fails', 'c=loop:3', 1, /^N\+1 in GET \/c/m],
    [
      'one that it could not have had is a warning',
      'c=later',
      0,
      /^Warning: N\+1 in GET \/c[\s\S]*Run --update/m,
    ],
  ])
    test(`with version 1, ${name}`, async (t) => {
      const result = await run(plan, read(t, STORED));
      assert.equal(result.code, code, result.text);
      assert.match(result.text, words);
    });

  test('version 1 becomes version 2 route by route', async (t) => {
    const partly = read(t, check.textOf(await update('job=audit', read(t, STORED))));
    assert.deepEqual(
      [partly.routes.get('job nightly').version, partly.routes.get('GET /a').version],
      [undefined, 1],
    );
    assert.deepEqual(
      [(await run(PLAN.join(' '), partly)).code, (await run('a=user,loop:3,batch', partly)).code],
      [0, 1],
    );
    assert.equal(check.textOf(await update(PLAN.join(' '), partly)), STORED_2);
  });

  test('it is read as people save it', (t) => {
    const { version, routes } = JSON.parse(STORED);
    const reordered = { routes: Object.fromEntries(Object.entries(routes).reverse()), version };
    for (const saved of [
      `\ufeff${STORED.replaceAll('\n', '\r\n')}`,
      Buffer.from(`\ufeff${STORED}`, 'utf16le'),
      JSON.stringify(reordered, null, '\t'),
    ])
      assert.deepEqual(read(t, saved), read(t, STORED));
  });

  for (const [saved, words] of [
    [
      STORED.replace('    "GET /b"', '<<<<<<< HEAD\n=======\n>>>>>>> main\n    "GET /b"'),
      /merge conflict/,
    ],
    [STORED.replace('"version": 1', '"version": 3'), /version is 3.*Upgrade/],
    [STORED.replace('"version": 1', '"version": "1"'), /a number without quotes/],
    ['['.repeat(200_000) + ']'.repeat(200_000), /nested too deeply/],
    [
      STORED.replace('"routes"', `"a": ${'[[],'.repeat(200_000)}1${']'.repeat(200_000)}, "routes"`),
      /nested too deeply/,
    ],
    [STORED.replace('GET /b', 'GET /a'), /twice/],
    [STORED.replace('"database": 2', '"database": "2"'), /"GET \/a" needs whole numbers/],
    [STORED.slice(0, 200), /JSON/],
    ['', /empty/],
    ['{"name":"app"}', /no "version"/],
    [' '.repeat(21_000_000), /larger than 20 MB/],
    [undefined, /not a file/],
  ])
    test(`it is refused: ${words.source}`, (t) => assert.throws(() => read(t, saved), words));
});

test('--warn-only reports as usual, and passes', async () => {
  const [usual, warned] = [
    await run('a=loop:3'),
    await run('a=loop:3', undefined, { isWarnOnly: true }),
  ];
  assert.deepEqual([warned.code, warned.text], [0, usual.text.replace('failed with', 'warns of')]);
});
