// Which calls are the same, which repeats are an N+1, and which line made each.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { startCall } from 'reqstats/clients';
import { listen } from '../support/common.js';
import { onExpress, serve } from '../support/frameworks.js';
import { setUp } from '../support/inspector-records.js';

const twelve = Array.from({ length: 12 }, (_, i) => i);
const WORDS = 'ant bee cat dog eel fox gnu hen ibis jay koi lark'.split(' ');
const ENDPOINTS = 'a/users/orders/carts/stock/rates/taxes/zones/teams/plans/files/notes'.split('/');
const query = (statement, system = 'postgresql', error = undefined) =>
  startCall({ system, statement }).finish(error);
const command = (operation) => startCall({ system: 'redis', operation }).finish();
const columns = (name) => Array.from({ length: 150 }, (_, i) => `${name}${i}`).join();
const answering = (t) => listen(t, (_req, res) => res.end());

async function inspected(t, handler, options) {
  const { sink, json } = await setUp(t);
  const app = await serve(t, onExpress, (router) => router.get('/a', handler), {
    sink,
    timeCalls: true,
    ...options,
  });
  await app.get('/a');
  const route = await json('route.json', { title: 'GET /a' });
  const repeated = (await json('data.json')).problems.find(({ kind }) => kind === 'repeated');
  return { route, repeated, json, rows: route.tree.children.map(({ name }) => name) };
}

/** Each case has its number of rows, whether it is an N+1, and the call for one item. */
for (const [name, rows, isNPlusOne, call] of [
  [
    'long statements that differ in the middle',
    12,
    false,
    (i) => query(`select ${columns('a')}, ${WORDS[i]}, ${columns('b')} from t`),
  ],
  [
    'one long statement',
    1,
    true,
    (i) => query(`select ${columns('a')}, ${i}, ${columns('b')} from t`),
  ],
  [
    'tables of SQLite in double quotes',
    12,
    false,
    (i) => query(`select "id" from "table_${i}"`, 'sqlite'),
  ],
  [
    'values of SQLite in double quotes',
    1,
    true,
    (i) =>
      query(
        `select "id" from "t" where "a" = "${WORDS[i]}" or b in ("x", "${WORDS[i]}")`,
        'sqlite',
      ),
  ],
  [
    'one statement on two systems',
    2,
    false,
    (i) => query('select 1', i % 2 ? 'mysql' : 'postgresql'),
  ],
  ['transactions', 1, false, () => query('COMMIT')],
  [
    'retries of a query that fails',
    1,
    false,
    () => query('select 1', 'postgresql', new Error('no')),
  ],
  ['pages by offset', 1, false, (i) => query(`select a from t limit 10 offset ${i}`)],
  [
    'sorted pages of a filter',
    1,
    false,
    () => query('select a from t where b = $1 order by a limit $2 offset $3'),
  ],
  [
    "Prisma's look-ups",
    1,
    true,
    () => query('SELECT "a" FROM "t" WHERE "id" = $1 LIMIT $2 OFFSET $3'),
  ],
  [
    "Prisma's lists",
    1,
    true,
    () => query('SELECT "a" FROM "t" WHERE "b" = $1 ORDER BY "a" OFFSET $2'),
  ],
  ['pages by key', 1, false, () => query('select a from t where id > $1 order by id limit $2')],
  [
    'the latest row of each item',
    1,
    true,
    () => query('select a from t where id = $1 order by at limit 1'),
  ],
  ['a scan of Redis', 1, false, () => command('SCAN')],
  ['single writes to Redis', 1, true, () => command('SET')],
  ['endpoints of one host', 12, false, (i, url) => fetch(`${url}/v2/${ENDPOINTS[i]}`)],
  ['items by name', 12, true, (i, url) => fetch(`${url}/v2/${WORDS[i]}s`)],
  ['items by number', 1, true, (i, url) => fetch(`${url}/v2/items/${i}/price`)],
  ['items by UUID', 1, true, (_, url) => fetch(`${url}/items/${crypto.randomUUID()}`)],
  ['items by a query', 1, true, (i, url) => fetch(`${url}/items?id=${i}`)],
  ['pages of one list', 1, false, (i, url) => fetch(`${url}/items?size=5&page=${i}`)],
]) {
  test(`${name} ${isNPlusOne ? 'are an' : 'are no'} N+1`, async (t) => {
    const url = await answering(t);
    const found = await inspected(t, async () => {
      for (const i of twelve) await call(i, url);
    });
    assert.deepEqual(
      [found.rows.length, Boolean(found.repeated)],
      [rows, isNPlusOne],
      found.rows.join('\n'),
    );
    if (name.includes('SQLite')) assert.doesNotMatch(JSON.stringify(found.route), /table_|lark/);
  });
}

test('three services on one host are three rows, and a url_template wins over the path', async (t) => {
  const urls = await Promise.all([1, 2, 3].map(() => answering(t)));
  const { rows } = await inspected(
    t,
    async () => {
      for (const url of urls)
        for (const word of ['ann', 'bob']) await fetch(`${url}/users/${word}`);
    },
    { timeCalls: { labels: () => ({ url_template: '/users/:name' }) } },
  );
  assert.deepEqual(rows.sort(), urls.map((url) => `GET ${new URL(url).host}/users/:name`).sort());
});

test('two lines that make the same call are told apart', async (t) => {
  const { route, json } = await inspected(t, () => {
    startCall({ system: 'mysql', statement: 'select 1' }).finish(); // rare
    for (const _ of [1, 2]) startCall({ system: 'mysql', statement: 'select 1' }).finish(); // common
  });
  const lines = readFileSync(new URL(import.meta.url), 'utf8').split('\n');
  const markOf = ({ line }) => lines[line - 1].split('// ')[1];
  const { place, others } = route.origins['select ?'];
  assert.deepEqual([place, ...others].map(markOf), ['common', 'rare']);
  const { timers } = await json('request.json', { id: route.kept[0].id });
  assert.deepEqual(
    timers.map((timer) => markOf(timer.place)),
    ['rare', 'common', 'common'],
  );
});
