import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PrismaPg } from '@prisma/adapter-pg';
import { readReplicas } from '@prisma/extension-read-replicas';
import Sqlite from 'better-sqlite3';
import { sql as raw } from 'drizzle-orm';
import { drizzle as onSqlite } from 'drizzle-orm/better-sqlite3';
import { drizzle as onMysql } from 'drizzle-orm/mysql2';
import { drizzle as onPg } from 'drizzle-orm/node-postgres';
import { withReplicas } from 'drizzle-orm/pg-core';
import { drizzle as onPostgres } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import mysql from 'mysql2/promise';
import pg from 'pg';
import pgPromise from 'pg-promise';
import postgres4 from 'postgres';
import postgres3 from 'postgres3';
import { timeClient } from 'reqstats/clients';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { runScript, sleep } from '../support/common.js';
import { DB, jobOf, named } from '../support/jobs.js';
import { startMariaDb, startPostgres } from '../support/servers.js';
import { checkClient, endingsOf, fileScope } from './client-table.js';
import { generatePrisma } from './prisma.js';

const file = fileScope();
const [pgUrl, mysqlUrl, { PrismaClient, file: prismaFile }] = await Promise.all([
  startPostgres(file),
  startMariaDb(file),
  generatePrisma(file),
]);
const ITEMS = [
  'CREATE TABLE items (id int PRIMARY KEY, name text)',
  `INSERT INTO items VALUES ${Array.from({ length: 100 }, (_, id) => `(${id}, 'hunter${id}')`)}`,
];
const pgPool = () => new pg.Pool({ connectionString: pgUrl, max: 2 });
const mysqlPool = () => mysql.createPool({ uri: mysqlUrl, connectionLimit: 2 });
for (const pool of [pgPool(), mysqlPool()]) {
  for (const statement of ITEMS) await pool.query(statement);
  await pool.end();
}
const filled = (db) => db.exec(ITEMS.join(';'));

const DUPLICATE = "INSERT INTO items VALUES (1, 'hunter')";
const statement = /^select .* from (\S+\.)?["`]?items/i;
const ON_PG = {
  system: 'postgresql',
  errorType: '23505',
  statement,
  hasWaits: true,
  hasGauges: true,
};
const ON_MYSQL = { ...ON_PG, system: 'mysql', errorType: 'ER_DUP_ENTRY' };
const ON_SQLITE = { system: 'sqlite', errorType: 'SQLITE_CONSTRAINT_PRIMARYKEY', statement };

for (const [version, postgres] of Object.entries({ 3: postgres3, 4: postgres4 })) {
  const open = (time) => time(postgres(pgUrl, { max: 2 }));
  checkClient(`postgres.js ${version}`, {
    ...ON_PG,
    hasWaits: false,
    hasGauges: version === '4',
    statement: /^select name from items where id = \? and name = \?$/,
    open,
    end: (sql) => sql.end(),
    read: async (sql, id) =>
      (await sql`select name from items where id = ${id} ${sql`and name = ${`hunter${id}`}`}`)[0]
        .name,
    inTransaction: (sql, task) => sql.begin(task),
    fail: (sql) => sql.begin((inner) => [inner.unsafe(DUPLICATE)]),
  });

  test(`postgres.js ${version}: cursors, cancels, savepoints and reserved connections`, async (t) => {
    const sql = open(timeClient);
    t.after(() => sql.end());
    const { timers } = await jobOf(async () => {
      sql`select 'never awaited'`;
      let rows = 0;
      for await (const batch of sql`select * from items`.cursor(30)) rows += batch.length;
      assert.equal(rows, 100);
      for await (const _ of sql`select * from items`.cursor(30)) break;
      const slow = sql`select pg_sleep(5)`.execute();
      await sleep(100);
      slow.cancel();
      await assert.rejects(slow, { code: '57014' });
      await assert.rejects(
        sql.begin((outer) => outer.savepoint((inner) => inner`select 1 / 0`)),
        { code: '22012' },
      );
      const reserved = await sql.reserve();
      await reserved`show all`;
      reserved.release();
    });
    assert.deepEqual(
      endingsOf(timers).map((each) => each.join(' ').trim()),
      [
        'SELECT ok',
        'SELECT ok',
        'SELECT cancelled',
        'BEGIN ok',
        'SELECT error 22012',
        'ROLLBACK ok',
        'SHOW ok',
      ],
    );
  });
}

test('postgres.js 4: a batch is one call, and a transaction keeps its signal', async (t) => {
  const sql = timeClient(postgres4(pgUrl, { max: 1, query_timeout: 0.3 }));
  t.after(() => sql.end());
  const { timers } = await jobOf(async () => {
    assert.equal((await sql.batch([sql`select 1`, sql`select 2`])).length, 2);
    await assert.rejects(sql`select pg_sleep(5)`);
    const held = await sql.reserve();
    await assert.rejects(sql.begin(() => {}).signal(AbortSignal.abort()));
    held.release();
  });
  assert.deepEqual(endingsOf(timers), [
    ['BATCH', 'ok', undefined],
    ['SELECT', 'error', 'TimeoutError'],
    ['BEGIN', 'cancelled', undefined],
  ]);
});

const readSqlite = (db, id) => db.prepare('select name from items where id = ?').get(id).name;
checkClient('better-sqlite3', {
  ...ON_SQLITE,
  open: (time) => filled(time(new Sqlite())),
  end: (db) => db.close(),
  read: readSqlite,
  inTransaction: (db, task) => db.transaction(task)(db),
  fail: (db) => db.exec(DUPLICATE),
});

test('better-sqlite3: iterators, pragmas, and a statement that does not parse', async () => {
  const db = timeClient(filled(new Sqlite()));
  const all = db.prepare('select id from items').pluck();
  const { timers } = await jobOf(() => {
    assert.equal([...all.iterate()].length, 100);
    for (const _ of all.iterate()) break;
    assert.equal(db.pragma('user_version', { simple: true }), 0);
    assert.throws(() => db.prepare('select from'), { code: 'SQLITE_ERROR' });
  });
  assert.deepEqual(
    endingsOf(timers).map((each) => each.join(' ').trim()),
    ['SELECT ok', 'SELECT ok', 'PRAGMA ok', 'SELECT error SQLITE_ERROR'],
  );
});

const onPrisma = {
  system: 'postgresql',
  statement: /^findUnique Item \{"id":"\?","name":"\?"\}$/,
  errorType: 'P2002',
  end: (prisma) => prisma.$disconnect(),
  read: async (prisma, id) =>
    (await prisma.item.findUnique({ where: { id, name: `hunter${id}` } })).name,
  inTransaction: (prisma, task) => prisma.$transaction(task, { maxWait: 20_000 }),
  fail: (prisma) => prisma.item.create({ data: { id: 1, name: 'hunter' } }),
};
const newPrisma = (pool = pgPool()) =>
  new PrismaClient({ adapter: new PrismaPg(pool, { disposeExternalPool: true }) });
checkClient('Prisma', { ...onPrisma, open: (time) => time(newPrisma()) });
checkClient('Prisma, extended, on a pool that is timed too', {
  ...onPrisma,
  open: (time) =>
    time(
      newPrisma(timeClient(pgPool())).$extends({
        query: { $allOperations: ({ args, query }) => query(args) },
      }),
    ),
});

checkClient('Prisma with read replicas', {
  ...onPrisma,
  open: (time) =>
    time(newPrisma().$extends(readReplicas({ replicas: [newPrisma(), newPrisma()] }))),
});

test('Prisma: raw SQL, a missing row, and calls that it merges', async (t) => {
  const prisma = timeClient(newPrisma());
  t.after(() => prisma.$disconnect());
  const { timers } = await jobOf(async () => {
    await prisma.$queryRaw`select name from items where name = ${'hunter1'} or name = 'hunter2'`;
    await assert.rejects(prisma.item.findUniqueOrThrow({ where: { id: -1 } }), { code: 'P2025' });
    await Promise.all([1, 2].map((id) => prisma.item.findUnique({ where: { id } })));
    await prisma.$transaction([prisma.item.count()]);
  });
  assert.deepEqual(
    timers.map(({ outcome, details }) => [outcome, details]),
    [
      ['ok', { statement: 'select name from items where name = $1 or name = ?' }],
      ['ok', { statement: 'findUniqueOrThrow Item {"id":"?"}' }],
      ['ok', { statement: 'findUnique Item {"id":"?"}' }],
      ['ok', { statement: 'findUnique Item {"id":"?"}', batch: true }],
      ['ok', { statement: 'count Item' }],
    ],
  );
});

for (const [driver, url, facts] of [
  ['pg', pgUrl, ON_PG],
  ['mysql2', mysqlUrl, ON_MYSQL],
  ['mariadb', mysqlUrl.replace('mysql', 'mariadb'), { ...ON_MYSQL, system: 'mariadb' }],
]) {
  checkClient(`Sequelize on ${driver}`, {
    ...facts,
    open(time) {
      const orm = time(new Sequelize(url, { logging: false, pool: { max: 2 } }));
      orm.define('item', { name: DataTypes.TEXT }, { timestamps: false });
      return orm;
    },
    end: (orm) => orm.close(),
    read: async (given, id) =>
      (
        await (given.sequelize ?? given).models.item.findOne({
          where: { name: `hunter${id}` },
          transaction: given.sequelize && given,
        })
      ).name,
    inTransaction: (orm, task) => orm.transaction(task),
    fail: (orm) => orm.query(DUPLICATE),
  });
}

const Item = new EntitySchema({
  name: 'items',
  columns: { id: { type: 'int', primary: true }, name: { type: 'text' } },
});
const onTypeOrm = (options) => ({
  open: (time) => time(new DataSource({ ...options, entities: [Item], poolSize: 2 })).initialize(),
  end: (source) => source.destroy(),
  read: async (source, id) =>
    (await source.getRepository(Item).findBy({ name: `hunter${id}` }))[0].name,
  inTransaction: (source, task) => source.transaction(task),
  fail: (source) => source.query(DUPLICATE),
});
checkClient('TypeORM on pg', { ...ON_PG, ...onTypeOrm({ type: 'postgres', url: pgUrl }) });
checkClient('TypeORM on mysql2', { ...ON_MYSQL, ...onTypeOrm({ type: 'mysql', url: mysqlUrl }) });
checkClient('TypeORM on a MySQL cluster', {
  ...ON_MYSQL,
  ...onTypeOrm({
    type: 'mysql',
    replication: { master: { url: mysqlUrl }, slaves: [{ url: mysqlUrl }] },
  }),
  hasGauges: false,
});
checkClient('TypeORM on a driver that is not known, which is timed in the ORM', {
  ...ON_MYSQL,
  ...onTypeOrm({
    type: 'mysql',
    url: mysqlUrl,
    driver: {
      createPool(options) {
        const pool = mysql.createPool(options).pool;
        return { getConnection: (done) => pool.getConnection(done), end: (done) => pool.end(done) };
      },
    },
  }),
  hasWaits: false,
  hasGauges: false,
});

test('TypeORM on better-sqlite3, also for a statement that it prepared before', async (t) => {
  const source = await onTypeOrm({ type: 'better-sqlite3', database: ':memory:' }).open(
    (each) => each,
  );
  t.after(() => source.destroy());
  await source.query('select 1');
  timeClient(source);
  const { timers } = await jobOf(() => source.query('select 1'));
  assert.deepEqual(
    timers.map(({ labels, details }) => [labels.db_system_name, details.statement]),
    [['sqlite', 'select ?']],
  );
});

const byName = (id) => raw`select name from items where name = ${`hunter${id}`}`;
const onDrizzle = (make, rowsOf) => ({
  open: (time) => time(make()),
  end: (db) => (db.$client ?? db.$primary.$client).end(),
  read: async (db, id) => rowsOf(await db.execute(byName(id)))[0].name,
  inTransaction: (db, task) => db.transaction(task),
  fail: (db) => db.execute(raw.raw(DUPLICATE)),
});
checkClient('Drizzle on pg', {
  ...ON_PG,
  ...onDrizzle(
    () => onPg(pgPool()),
    ({ rows }) => rows,
  ),
});
checkClient('Drizzle on mysql2', {
  ...ON_MYSQL,
  ...onDrizzle(
    () => onMysql(mysqlPool()),
    ([rows]) => rows,
  ),
});
checkClient('Drizzle on postgres.js', {
  ...ON_PG,
  ...onDrizzle(
    () => onPostgres(postgres4(pgUrl, { max: 2 })),
    (rows) => rows,
  ),
  hasWaits: false,
});
checkClient('Drizzle on better-sqlite3', {
  ...ON_SQLITE,
  open: (time) => time(onSqlite(filled(new Sqlite()))),
  end: (db) => db.$client.close(),
  read: (db, id) => db.get(byName(id)).name,
  inTransaction: (db, task) => db.transaction(task),
  fail: (db) => db.run(raw.raw(DUPLICATE)),
});

test("Drizzle's replicas are timed too, and a driver that is wrapped as well counts once", async (t) => {
  const [primary, replica] = [onPg(timeClient(pgPool())), onPg(pgPool())];
  t.after(() => Promise.all([primary, replica].map(({ $client }) => $client.end())));
  timeClient(withReplicas(primary, [replica]));
  const { timers } = await jobOf(() =>
    Promise.all([primary, replica].map((db) => db.execute(byName(1)))),
  );
  assert.equal(named(timers, DB).length, 2);
});

const pgp = pgPromise({ noWarnings: true });
checkClient('pg-promise', {
  ...ON_PG,
  open: (time) => time(pgp({ connectionString: pgUrl, max: 2 })),
  end: (db) => db.$pool.end(),
  read: async (db, id) =>
    (await db.one('select name from items where name = $1', `hunter${id}`)).name,
  inTransaction: (db, task) => db.tx(task),
  fail: (db) => db.none(DUPLICATE),
});

checkClient('knex', {
  ...ON_PG,
  open: (time) => time(knex({ client: 'pg', connection: pgUrl, pool: { min: 0, max: 2 } })),
  end: (db) => db.destroy(),
  read: async (db, id) =>
    (
      await db('items')
        .first()
        .where({ name: `hunter${id}` })
    ).name,
  inTransaction: (db, task) => db.transaction(task),
  fail: (db) => db.raw(DUPLICATE),
});

const kyselyOn = (pool) => new Kysely({ dialect: new PostgresDialect({ pool }) });
checkClient("Kysely's pool", {
  ...ON_PG,
  open: (time) => time(pgPool()),
  end: (pool) => pool.end(),
  read: async (db, id) =>
    (
      await (db.selectFrom ? db : kyselyOn(db))
        .selectFrom('items')
        .select('name')
        .where('name', '=', `hunter${id}`)
        .executeTakeFirst()
    ).name,
  inTransaction: (pool, task) => kyselyOn(pool).transaction().execute(task),
  fail: (pool) => kyselyOn(pool).insertInto('items').values({ id: 1, name: 'hunter' }).execute(),
});

test('Kysely itself is refused, with the remedy', () => {
  assert.throws(() => timeClient(kyselyOn(pgPool())), /pass the pool/);
});

test('a rejection that nobody handles is still reported as unhandled, once', async (t) => {
  const source = (time) => `import postgres4 from 'postgres'; import postgres3 from 'postgres3';
    import pgPromise from 'pg-promise'; import { Sequelize } from 'sequelize'; import { DataSource } from 'typeorm';
    import { PrismaPg } from '@prisma/adapter-pg';
    import generated from '${prismaFile}';
    import { track } from 'reqstats'; import { timeClient } from 'reqstats/clients';
    const [url, time] = ['${pgUrl}', ${time}];
    let count = 0;
    process.on('unhandledRejection', () => ++count === 8 && setTimeout(() => { console.log(count); process.exit(); }, 500));
    setTimeout(() => { console.log(count); process.exit(); }, 20_000);
    const source = await time(new DataSource({ type: 'postgres', url })).initialize();
    track({ write() {} }, 'job', () => {
      for (const postgres of [postgres3, postgres4]) {
        time(postgres(url)).unsafe('NOPE').execute();
        time(postgres(url)).begin((sql) => sql.unsafe('NOPE'));
      }
      time(pgPromise()(url)).none('NOPE');
      time(new Sequelize(url, { logging: false })).query('NOPE');
      source.query('NOPE');
      time(new generated.PrismaClient({ adapter: new PrismaPg(url) })).$queryRawUnsafe('NOPE').then();
    });`;
  for (const time of ['(each) => each', 'timeClient']) {
    const { stdout, stderr } = await runScript(t, source(time), {
      cwd: new URL('.', import.meta.url),
    });
    assert.equal(stdout, '8\n', stderr);
  }
});
