// A call's own time, and whose its events are, where many calls share one connection.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import Redis from 'ioredis';
import knex from 'knex';
import mysql from 'mysql2';
import pg from 'pg';
import QueryStream from 'pg-query-stream';
import postgres4 from 'postgres';
import postgres3 from 'postgres3';
import redis from 'redis';
import redis4 from 'redis4';
import { increment } from 'reqstats';
import { timeClient } from 'reqstats/clients';
import { Sequelize } from 'sequelize';
import { freePort, sleep, sum } from '../support/common.js';
import { DB, jobOf, named, WAIT } from '../support/jobs.js';
import { startMariaDb, startPostgres, startRedis } from '../support/servers.js';
import { fileScope } from './client-table.js';

const file = fileScope();
const [pgUrl, mysqlUrl] = await Promise.all([startPostgres(file), startMariaDb(file)]);

function opened(t, given, end = 'end') {
  const client = timeClient(given);
  t.after(() => client[end]());
  return client;
}
async function pgClient(t, options) {
  const client = opened(t, new pg.Client({ connectionString: pgUrl, ...options }));
  await client.connect();
  return client;
}
const five = (call) => Promise.all([1, 2, 3, 4, 5].map(call));
const PG_SLEEP = 'select pg_sleep(0.1)';
const MYSQL_SLEEP = 'select sleep(0.1)';
const onPostgres = (postgres) => (t) => {
  const sql = opened(t, postgres(pgUrl, { max: 1 }));
  return five(() => sql`select pg_sleep(0.1)`);
};

for (const [name, run] of Object.entries({
  async pg(t) {
    const client = await pgClient(t);
    await five(() => client.query(PG_SLEEP));
  },
  mysql2(t) {
    const client = opened(t, mysql.createConnection(mysqlUrl).promise());
    return five(() => client.query(MYSQL_SLEEP));
  },
  knex: (t) =>
    opened(t, knex({ client: 'pg', connection: pgUrl }), 'destroy').transaction((trx) =>
      five(() => trx.raw(PG_SLEEP)),
    ),
  'Sequelize on mariadb'(t) {
    const orm = opened(
      t,
      new Sequelize(mysqlUrl.replace('mysql', 'mariadb'), { logging: false }),
      'close',
    );
    return orm.transaction((transaction) =>
      five(() => orm.query(MYSQL_SLEEP, { transaction, type: 'SELECT' })),
    );
  },
  'postgres.js 3': onPostgres(postgres3),
  'postgres.js 4': onPostgres(postgres4),
})) {
  test(`${name}: five queries at once on one connection take no more than their request`, async (t) => {
    const { record, timers } = await jobOf(() => run(t));
    const queries = named(timers, DB).filter(({ details }) => /sleep/.test(details?.statement));
    const total = sum(queries, ({ durationMs }) => durationMs);
    assert.equal(queries.length, 5);
    assert.ok(total > 400 && total <= record.durationMs + 5, `${total} of ${record.durationMs}`);
    const waits = named(timers, WAIT).filter(({ details }) => details?.queued);
    assert.ok(sum(waits, ({ durationMs }) => durationMs) > 900);
  });
}

test('pg: queries one after another have no wait, and one that times out in the queue has only that', async (t) => {
  const client = await pgClient(t);
  const apart = await jobOf(async () => {
    for (const _ of [1, 2, 3]) await client.query('select 1');
  });
  assert.deepEqual(named(apart.timers, WAIT), []);
  const { timers } = await jobOf(() =>
    Promise.all([
      client.query('select pg_sleep(0.4)'),
      assert.rejects(client.query({ text: 'select 1', query_timeout: 100 })),
    ]),
  );
  const [slow, givenUp] = named(timers, DB);
  assert.ok(slow.durationMs >= 390 && givenUp.durationMs < 50, JSON.stringify(timers));
  assert.equal(givenUp.labels.error_type, 'TimeoutError');
});

test('pg: an offset of 0 is no later page, however the values are given', async (t) => {
  const client = await pgClient(t);
  const text = 'select oid from pg_type order by oid limit 1 offset $1';
  for (const offset of [0, 1]) {
    const values = [offset];
    const { timers } = await jobOf(async () => {
      await client.query(text, values);
      await client.query({ text, values });
      await new Promise((done) => client.query(text, values, done));
      await new Promise((done) => client.query({ text, values }, done));
    });
    assert.deepEqual(
      named(timers, DB).map(({ details }) => details.firstPage === true),
      Array(4).fill(offset === 0),
    );
  }
});

for (const [name, make, end] of [
  ['ioredis', (url) => new Redis(url), 'disconnect'],
  ['node-redis', (url) => redis.createClient({ url }), 'destroy'],
  ['node-redis 4', (url) => redis4.createClient({ url }), 'disconnect'],
]) {
  test(`${name}: the time until its server is up is a wait`, async (t) => {
    const port = await freePort();
    const client = timeClient(make(`redis://127.0.0.1:${port}`)).on('error', () => {});
    t.after(() => client[end]());
    if (name !== 'ioredis') void client.connect();
    const { timers } = await jobOf(async () => {
      const getting = client.get('a');
      await sleep(500);
      await Promise.all([startRedis(t, '--port', String(port)), getting]);
    });
    const [[wait], [get]] = [named(timers, WAIT), named(timers, DB)];
    assert.ok(wait?.durationMs > 490 && get.durationMs < wait.durationMs, JSON.stringify(timers));
  });
}

const row = () => increment('rows');
const TWO = 'select 1 union select 2';
/** These rows come once the reader is waiting, and so straight from the socket. */
const SLOW_TWO = "select repeat('a', 9000), pg_sleep(0.05) from generate_series(1, 2)";
const mysqlWays = {
  events: (db) => once(db.query(TWO).on('result', row), 'end'),
  stream: (db) => once(db.query(TWO).stream().on('data', row), 'end'),
};
const postgresWays = {
  forEach: (sql) => sql.unsafe(TWO).forEach(row),
  cursor: (sql) => sql.unsafe(TWO).cursor(1, row),
  copy: async (sql) =>
    once((await sql.unsafe(`copy (${SLOW_TWO}) to stdout`).readable()).on('data', row), 'end'),
};
for (const [name, open, ways] of [
  [
    'pg',
    pgClient,
    {
      events: (db) => once(db.query(new pg.Query(TWO)).on('row', row), 'end'),
      stream: (db) =>
        once(db.query(new QueryStream(SLOW_TWO, [], { batchSize: 1 })).on('data', row), 'end'),
    },
  ],
  ['a mysql2 connection', (t) => opened(t, mysql.createConnection(mysqlUrl)), mysqlWays],
  [
    'a mysql2 pool',
    (t) => opened(t, mysql.createPool({ uri: mysqlUrl, connectionLimit: 1 })),
    mysqlWays,
  ],
  ['postgres.js 3', (t) => opened(t, postgres3(pgUrl, { max: 1 })), postgresWays],
  ['postgres.js 4', (t) => opened(t, postgres4(pgUrl, { max: 1 })), postgresWays],
]) {
  for (const [way, read] of Object.entries(ways)) {
    test(`${name}, ${way}: rows count for the request that asked, not for the one that connected`, async (t) => {
      const { result: db } = await jobOf(async () => {
        const client = await open(t);
        await read(client);
        await sleep(10);
        return client;
      });
      const { record } = await jobOf(() => read(db));
      assert.deepEqual(
        record.counters.map(({ name, value }) => [name, value]),
        [['rows', 2]],
      );
    });
  }
}
