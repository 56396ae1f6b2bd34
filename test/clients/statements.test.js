// A client that is closed fails each query at once, and still records it, so no server is needed.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import fc from 'fast-check';
import mysql from 'mysql2';
import pg from 'pg';
import { timeClient } from 'reqstats/clients';
import { freePort, SEED } from '../support/common.js';
import { jobOf } from '../support/jobs.js';

const postgres = new pg.Client({ host: '127.0.0.1' });
await postgres.end();
const maria = mysql
  .createConnection({ host: '127.0.0.1', port: await freePort() })
  .on('error', () => {});
await maria
  .promise()
  .query('')
  .catch(() => {});
const clients = { pg: timeClient(postgres), mysql: timeClient(maria.promise()) };

async function timerOf(dialect, sql) {
  const { timers } = await jobOf(() => clients[dialect].query(sql).catch(() => {}));
  assert.equal(timers.length, 1);
  return timers[0];
}

const STATEMENTS = [
  [
    'pg',
    "SELECT *\n  FROM t1 WHERE a = 'x' AND b = $1 AND c > -1.5e-3 LIMIT 10",
    'SELECT * FROM t1 WHERE a = ? AND b = $1 AND c > -? LIMIT ?',
  ],
  ['pg', `select "it's", 'it''s -- here', true from "t 2"`, `select "it's", ?, ? from "t 2"`],
  ['pg', 'SELECT $$a$$, $x$ $$ b $x$, 0x1F, .5', 'SELECT ?, ?, ?, ?'],
  ['pg', "/* user='ann' */ UPDATE t SET a = 1 -- it's ann\nWHERE b", 'UPDATE t SET a = ? WHERE b'],
  ['pg', 'SELECT 1 /* a /* b */ secret */ FROM t', 'SELECT ? …'],
  ['pg', "SELECT 'a\\', 'secret'", 'SELECT …'],
  ['pg', "SELECT 'secret", 'SELECT …'],
  ['pg', 'SELECT $x$ secret', 'SELECT …'],
  [
    'pg',
    'SELECT a # b, a / b FROM straße WHERE id IN ($1, $2, $3)',
    'SELECT a # b, a / b FROM straße WHERE id IN (?)',
  ],
  ['pg', "INSERT INTO t (a, b) VALUES (1, 'a'), (-2, 'b')", 'INSERT INTO t (a, b) VALUES (?)'],
  [
    'mysql',
    "SELECT `it's`, \"secret\" FROM t # it's\nWHERE a = 5--'x\nsecret'",
    "SELECT `it's`, ? FROM t WHERE a = ?--?",
  ],
  ['mysql', "SELECT 'O\\'Brien', 'secret'", 'SELECT …'],
  ['mysql', 'CREATE USER a IDENTIFIED BY secret', 'CREATE USER a …'],
];

test('a statement is kept without its literals and comments', async () => {
  for (const [dialect, sql, kept] of STATEMENTS)
    assert.equal((await timerOf(dialect, sql)).details.statement, kept);
});

test('the operation is a known keyword, whatever the statement is', async () => {
  const operations = [];
  for (const sql of [' (select 1)', '-- a\ndelete from t', 'ann@example.com', ''])
    operations.push((await timerOf('pg', sql)).labels.db_operation_name);
  assert.deepEqual(operations, ['SELECT', 'DELETE', '_OTHER', '_OTHER']);
});

test('no value that a driver escapes is kept, whatever surrounds it', async () => {
  const noise = fc
    .array(fc.constantFrom("'", '"', '\\', '`', '$$', '--', '/*', '*/', '#', '\n', ' ', 'é'))
    .map((parts) => parts.join(''));
  const value = fc.tuple(noise, noise).map((around) => around.join('hunter'));
  await fc.assert(
    fc.asyncProperty(value, value, async (a, b) => {
      for (const [dialect, quote] of [
        ['pg', pg.escapeLiteral],
        ['pg', (text) => `'${text.replaceAll("'", "''")}'`],
        ['mysql', mysql.escape],
      ]) {
        const { details } = await timerOf(
          dialect,
          `SELECT ${quote(a)} FROM t WHERE a = ${quote(b)}`,
        );
        assert.match(details.statement, /^SELECT/);
        assert.doesNotMatch(details.statement, /hunter/);
      }
    }),
    { ...SEED, numRuns: 300 },
  );
});

test('a long statement is bounded, and keeps its end', async () => {
  const columns = Array.from({ length: 500 }, (_, i) => `column_${i}`).join(', ');
  const { statement } = (await timerOf('pg', `SELECT ${columns} FROM orders`)).details;
  assert.ok(statement.length <= 1024);
  assert.match(statement, /^SELECT column_0.* … .*FROM orders$/);
  const huge = await timerOf('pg', `INSERT INTO t VALUES ('${'hunter'.repeat(1e6)}')`);
  assert.equal(huge.details.statement, 'INSERT INTO t VALUES ( …');
});

test('only the instance is touched, and both builds wrap it once between them', async () => {
  const client = new pg.Client({ host: '127.0.0.1' });
  await client.end();
  const [keys, query] = [Object.keys(client), pg.Client.prototype.query];
  timeClient(createRequire(import.meta.url)('reqstats/clients').timeClient(client));
  assert.deepEqual([Object.keys(client), pg.Client.prototype.query], [keys, query]);
  const { timers } = await jobOf(() => {
    assert.throws(() => client.query(null), /null or undefined/);
    return client.query('SELECT 1').catch(() => {});
  });
  assert.deepEqual(
    timers.map(({ outcome }) => outcome),
    ['error', 'error'],
  );
});

test('what it cannot time, and a bad option, throw at set-up', () => {
  for (const client of [undefined, 'postgres://', {}, pg])
    assert.throws(() => timeClient(client), { code: 'INVALID_CONFIG', message: /takes a client/ });
  assert.throws(() => timeClient(Promise.resolve()), /await it first/);
  for (const options of [{ label: {} }, { labels: { http_route: 'a' } }])
    assert.throws(() => timeClient(postgres, options), { code: 'INVALID_CONFIG' });
});
