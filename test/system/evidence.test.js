// One row shows an N+1 on every client and ORM, under the check in this process.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { after, test } from 'node:test';
import { listen, send } from '../support/common.js';
import { journalText, judge, tallyOf } from '../support/in-check.js';
import { startMariaDb, startMongoDb, startPostgres, startRedis } from '../support/servers.js';
import { generatePrisma } from './prisma.js';

// The preload must come before these, and it sees only CommonJS.
const load = createRequire(import.meta.url);
const { timeClient } = load('reqstats/clients');
const SOURCE = readFileSync(new URL(import.meta.url), 'utf8').split('\n');
const ends = [];
const file = { after: (end) => ends.push(end) };
after(async () => {
  for (const end of ends.reverse()) await end();
});
const [pgUrl, mysqlUrl, mongoUrl, redisPort, prisma] = await Promise.all([
  startPostgres(file),
  startMariaDb(file),
  startMongoDb(file, load('mongodb')),
  startRedis(file),
  generatePrisma(file),
]);

const ROWS = [1, 2].map((id) => ({ id, name: `hunter${id}` }));
const ITEMS = [
  'CREATE TABLE items (id int PRIMARY KEY, name text)',
  `INSERT INTO items VALUES ${ROWS.map(({ id, name }) => `(${id}, '${name}')`)}`,
];
const ending = (client, end = 'end') => file.after(() => client[end]()) && client;
const pg = ending(new (load('pg').Pool)({ connectionString: pgUrl }));
const mysql = ending(load('mysql2/promise').createPool(mysqlUrl));
const sqlite = load('better-sqlite3')().exec(ITEMS.join(';'));
const mongo = ending(await new (load('mongodb').MongoClient)(mongoUrl).connect(), 'close')
  .db()
  .collection('items');
const ioredis = ending(new (load('ioredis'))(redisPort, '127.0.0.1'), 'disconnect');
for (const pool of [pg, mysql]) for (const statement of ITEMS) await pool.query(statement);
await mongo.insertMany(structuredClone(ROWS));
await ioredis.rpush('names', ...ROWS.map(({ name }) => name));

const onKnex = (client, connection) => () => {
  const db = ending(load('knex')({ client, connection }), 'destroy');
  return [
    (n) => db('items').where('id', '<=', n),
    (name) => db('items').where({ name }),
    (names) => db('items').whereIn('name', names),
  ];
};
const onPrisma = (time) => () => {
  const db = time(
    ending(
      new prisma.PrismaClient({ adapter: new (load('@prisma/adapter-pg').PrismaPg)(pgUrl) }),
      '$disconnect',
    ),
  );
  return [
    (n) => db.item.findMany({ where: { id: { lte: n } } }),
    (name) => db.item.findMany({ where: { name } }),
    (names) => db.item.findMany({ where: { name: { in: names } } }),
    ({ id }) => db.item.findUnique({ where: { id } }),
  ];
};
const onRedis = (redis, range) => [
  async (n) => (await redis[range]('names', 0, n - 1)).map((name) => ({ name })),
  (name) => redis.get(`user:${name}`),
  (names) => (redis.mGet ? redis.mGet(names) : redis.mget(names)),
];

/** Each gives the first `n` rows, the rows of one name, those of several names, and perhaps a loader that gathers its calls. */
const CLIENTS = {
  pg: () => [
    async (n) => (await pg.query('SELECT * FROM items WHERE id <= $1', [n])).rows,
    (name) => pg.query('SELECT * FROM items WHERE name = $1', [name]),
    (names) => pg.query('SELECT * FROM items WHERE name = ANY($1)', [names]),
  ],
  'postgres.js'() {
    const sql = ending(timeClient(load('postgres3')(pgUrl)));
    return [
      (n) => sql`SELECT * FROM items WHERE id <= ${n}`,
      (name) => sql`SELECT * FROM items WHERE name = ${name}`,
      (names) => sql`SELECT * FROM items WHERE name IN ${sql(names)}`,
    ];
  },
  mysql2: () => [
    async (n) => (await mysql.query('SELECT * FROM items WHERE id <= ?', [n]))[0],
    (name) => mysql.execute('SELECT * FROM items WHERE name = ?', [name]),
    (names) => mysql.query('SELECT * FROM items WHERE name IN (?)', [names]),
  ],
  'better-sqlite3': () => [
    (n) => sqlite.prepare('SELECT * FROM items WHERE id <= ?').all(n),
    (name) => sqlite.prepare('SELECT * FROM items WHERE name = :name').get({ name }),
    (names) =>
      sqlite.prepare(`SELECT * FROM items WHERE name IN (${names.map(() => '?')})`).all(names),
  ],
  MongoDB: () => [
    (n) => mongo.find({ id: { $lte: n } }).toArray(),
    (name) => mongo.findOne({ name }),
    (names) => mongo.find({ name: { $in: names } }).toArray(),
  ],
  ioredis: () => onRedis(ioredis, 'lrange'),
  'node-redis': async () =>
    onRedis(
      ending(
        await load('redis')
          .createClient({ url: `redis://127.0.0.1:${redisPort}` })
          .connect(),
        'destroy',
      ),
      'lRange',
    ),
  'knex on pg': onKnex('pg', pgUrl),
  'knex on mysql2': onKnex('mysql2', mysqlUrl),
  Sequelize() {
    const { Sequelize, Op } = load('sequelize');
    const Item = ending(new Sequelize(pgUrl, { logging: false }), 'close').define(
      'item',
      { name: Sequelize.TEXT },
      { timestamps: false },
    );
    return [
      (n) => Item.findAll({ where: { id: { [Op.lte]: n } } }),
      (name) => Item.findOne({ where: { name } }),
      (name) => Item.findAll({ where: { name } }),
    ];
  },
  async TypeORM() {
    const { DataSource, EntitySchema, In, LessThanOrEqual } = load('typeorm');
    const Item = new EntitySchema({
      name: 'items',
      columns: { id: { type: 'int', primary: true }, name: { type: 'text' } },
    });
    const items = ending(
      await new DataSource({ type: 'mysql', url: mysqlUrl, entities: [Item] }).initialize(),
      'destroy',
    ).getRepository(Item);
    return [
      (n) => items.findBy({ id: LessThanOrEqual(n) }),
      (name) => items.findOneBy({ name }),
      (names) => items.findBy({ name: In(names) }),
    ];
  },
  Drizzle() {
    const [{ eq, inArray, lte }, { integer, pgTable, text }] = [
      load('drizzle-orm'),
      load('drizzle-orm/pg-core'),
    ];
    const items = pgTable('items', { id: integer(), name: text() });
    const where = (filter) =>
      load('drizzle-orm/node-postgres').drizzle(pg).select().from(items).where(filter);
    return [
      (n) => where(lte(items.id, n)),
      (name) => where(eq(items.name, name)),
      (names) => where(inArray(items.name, names)),
    ];
  },
  async Mongoose() {
    const Item = ending(await load('mongoose').connect(mongoUrl), 'disconnect').model('item', {
      id: Number,
      name: String,
    });
    return [
      (n) => Item.find({ id: { $lte: n } }),
      (name) => Item.findOne({ name }),
      (names) => Item.find({ name: names }),
    ];
  },
  Prisma: onPrisma((db) => db),
  'Prisma, which the app times': onPrisma(timeClient),
  'pg, with DataLoader': () => {
    const [list, one, many] = CLIENTS.pg();
    const loader = new (load('dataloader'))(async (names) => (await many(names)).rows, {
      cache: false,
    });
    return [list, one, many, ({ name }) => loader.load(name)];
  },
};

for (const [client, open] of Object.entries(CLIENTS))
  test(client, async (t) => {
    const [list, one, many, gathered] = await open();
    const handlers = {
      async map(n) {
        const rows = await list(n);
        await Promise.all(rows.map((row) => one(row.name))); // map
      },
      async asyncMap(n) {
        const rows = await list(n);
        await Promise.all(rows.map(async (row) => [await one(row.name)])); // asyncMap
      },
      async for(n) {
        for (const row of await list(n)) await one(row.name);
      },
      batch: async (n) => many((await list(n)).map((row) => row.name)),
      async gathered(n) {
        const rows = await list(n);
        if (gathered) await Promise.all(rows.map(async (row) => gathered(row)));
      },
    };
    const app = load('express')();
    for (const [name, handler] of Object.entries(handlers))
      app.get(`/${name}`, (req, res) => handler(Number(req.query.n)).then(() => res.end()));
    const url = await listen(t, app);
    for (const [n, routes] of [
      [1, ['asyncMap', 'map']],
      [2, ['asyncMap', 'for', 'map']],
    ]) {
      const { text } = judge(
        await tallyOf(async () => {
          for (const name of Object.keys(handlers))
            assert.equal((await send(`${url}/${name}?n=${n}`)).status, 200);
        }),
      );
      const loops = Array.from(
        text.matchAll(/The loop is at \S+:(\d+), and walks/g),
        ([, line]) => SOURCE[line - 1].split('// ')[1],
      );
      assert.deepEqual(
        [text.match(/(?<=^(?:N\+1|Duplicate) in GET \/)\w+/gm), loops],
        [routes, ['asyncMap', 'map']],
        text,
      );
      assert.doesNotMatch(text + journalText(), /hunter/);
    }
  });

test("Prisma's create is judged, and knex's batchInsert is no finding", async (t) => {
  const db = timeClient(
    ending(
      new prisma.PrismaClient({ adapter: new (load('@prisma/adapter-pg').PrismaPg)(pgUrl) }),
      '$disconnect',
    ),
  );
  const knex = ending(load('knex')({ client: 'pg', connection: pgUrl }), 'destroy');
  const app = load('express')()
    .get('/create', async (_req, res) => {
      for (const id of [11, 12, 13]) await db.item.create({ data: { id, name: 'a' } });
      res.end();
    })
    .get('/batch', async (_req, res) => {
      await knex.batchInsert(
        'items',
        Array.from({ length: 1201 }, (_, i) => ({ id: 100 + i })),
        100,
      );
      res.end();
    });
  const url = await listen(t, app);
  const { text } = judge(
    await tallyOf(() => send(`${url}/create`).then(() => send(`${url}/batch`))),
  );
  assert.deepEqual(text.match(/^(?:N\+1|Duplicate) in [^:]+/gm), ['N+1 in GET /create'], text);
});
