import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, test } from 'node:test';
import Redis6 from 'ioredis';
import RedisMock from 'ioredis-mock';
import Redis5 from 'ioredis5';
import knex from 'knex';
import mysql from 'mysql2';
import mysqlPromises from 'mysql2/promise';
import pg from 'pg';
import { newDb } from 'pg-mem';
import QueryStream from 'pg-query-stream';
import redis from 'redis';
import redis4 from 'redis4';
import { background, close, current, flush, increment, time } from 'reqstats';
import { timeClient } from 'reqstats/clients';
import { memory, prometheus } from 'reqstats/sinks';
import { runScript, sleep, sum, until } from '../support/common.js';
import { frameworks, serve } from '../support/frameworks.js';
import { DB, jobOf, named, poolWaits, WAIT } from '../support/jobs.js';
import { pageOf } from '../support/scrape.js';
import { startMariaDb, startPostgres, startRedis } from '../support/servers.js';
import { endingsOf } from './client-table.js';

const cleanUps = [];
const file = { after: (cleanUp) => cleanUps.push(cleanUp) };
const [pgUrl, mysqlUrl, redisPort] = await Promise.all([
  startPostgres(file, '-c', 'shared_preload_libraries=pg_stat_statements'),
  startMariaDb(file),
  startRedis(file),
]);
const redisUrl = `redis://127.0.0.1:${redisPort}`;
const admin = {
  pg: new pg.Client(pgUrl),
  mysql: await mysqlPromises.createConnection(mysqlUrl),
  redis: new Redis6(redisUrl),
};
await admin.pg.connect();
await admin.pg.query('CREATE EXTENSION pg_stat_statements');
after(async () => {
  await Promise.all([admin.pg.end(), admin.mysql.end(), admin.redis.quit()]);
  for (const cleanUp of cleanUps) await cleanUp();
});

/** How many of the tests' reads each server has run, by its own count. */
const SERVED = {
  async postgresql() {
    const { rows } = await admin.pg.query(
      "SELECT sum(calls) FROM pg_stat_statements WHERE query LIKE 'SELECT % AS probe'",
    );
    return Number(rows[0].sum);
  },
  mysql: async () =>
    Number((await admin.mysql.query("SHOW GLOBAL STATUS LIKE 'Com_select'"))[0][0].Value),
  redis: async () =>
    Number(/cmdstat_echo:calls=(\d+)/.exec(await admin.redis.info('commandstats'))?.[1] ?? 0),
};

/** The promise is resolved from the callback, which counts for whichever request it runs in. */
const viaCallback = (start) =>
  new Promise((resolve, reject) =>
    start((error, result) => {
      increment('callbacks');
      if (error) reject(error);
      else resolve(result);
    }),
  );

const pgSql = (secret) => `SELECT '${secret}' AS probe`;
const pgValue = ({ rows }) => rows[0].probe;
const pgPool = () => new pg.Pool({ connectionString: pgUrl, max: 2 });
const mysqlPool = (lib) => () => lib.createPool({ uri: mysqlUrl, connectionLimit: 2 });
/** On its first connection, knex asks for the server's version behind its own back. */
const knexOn = (client, connection) => async () => {
  const db = knex({ client, connection, pool: { min: 0, max: 2 } });
  await db.raw('SELECT 1');
  return db;
};
const connected = (make) => async () => {
  const client = make();
  await client.connect();
  return client;
};
const SQL = 'SELECT ? AS probe';

const ioredisWays = {
  promise: (client, secret) => client.echo(secret),
  callback: (client, secret) => viaCallback((done) => client.echo(secret, done)),
  pipeline: async (client, secret) => (await client.pipeline().ping().echo(secret).exec())[1][1],
  transaction: async (client, secret) => (await client.multi().echo(secret).exec())[0][1],
};
const nodeRedisWays = {
  promise: (client, secret) => client.echo(secret),
  raw: (client, secret) => client.sendCommand(['ECHO', secret]),
  pipeline: async (client, secret) =>
    (await client.multi().ping().echo(secret).execAsPipeline())[1],
  transaction: async (client, secret) => (await client.multi().echo(secret).exec())[0],
};
const knexWays = (firstRow) => ({
  promise: async (db, secret) => firstRow(await db.raw(SQL, [secret])).probe,
  callback: async (db, secret) =>
    firstRow(await viaCallback((done) => db.raw(SQL, [secret]).asCallback(done))).probe,
  transaction: (db, secret) =>
    db.transaction((outer) =>
      outer.transaction(async (inner) => firstRow(await inner.raw(SQL, [secret])).probe),
    ),
  copy: async (db, secret) => firstRow(await db.withUserParams({}).raw(SQL, [secret])).probe,
});

/** Each way reads `secret` back from the server with one call. */
const CLIENTS = {
  'a pg pool': {
    system: 'postgresql',
    isPool: true,
    make: pgPool,
    ways: {
      promise: async (pool, secret) => pgValue(await pool.query(pgSql(secret))),
      callback: async (pool, secret) =>
        pgValue(
          await viaCallback((done) => pool.query('SELECT $1::text AS probe', [secret], done)),
        ),
      async transaction(pool, secret) {
        const client = await pool.connect();
        await client.query('BEGIN');
        const result = await client.query({ text: pgSql(secret) });
        await client.query('COMMIT');
        client.release();
        return pgValue(result);
      },
      'checked-out callback': (pool, secret) =>
        viaCallback((done) =>
          pool.connect((_, client, release) =>
            client.query(pgSql(secret), (error, result) => {
              release();
              done(error, pgValue(result));
            }),
          ),
        ),
    },
  },
  'a pg client': {
    system: 'postgresql',
    make: connected(() => new pg.Client(pgUrl)),
    ways: {
      promise: async (client, secret) => pgValue(await client.query(pgSql(secret))),
      'config callback': async (client, secret) =>
        pgValue(
          await viaCallback((callback) =>
            client.query(Object.freeze({ text: pgSql(secret), callback })),
          ),
        ),
      'submitted callback': async (client, secret) =>
        pgValue(await viaCallback((done) => client.query(new pg.Query(pgSql(secret), done)))),
      events: async (client, secret) =>
        pgValue((await once(client.query(new pg.Query(pgSql(secret))), 'end'))[0]),
    },
  },
  'a mysql2 pool': {
    system: 'mysql',
    isPool: true,
    make: mysqlPool(mysql),
    ways: {
      callback: async (pool, secret) =>
        (await viaCallback((done) => pool.query(SQL, [secret], done)))[0].probe,
      'execute callback': async (pool, secret) =>
        (await viaCallback((done) => pool.execute(SQL, [secret], done)))[0].probe,
      stream: async (pool, secret) => (await pool.query(SQL, [secret]).stream().toArray())[0].probe,
      promise: async (pool, secret) =>
        (await pool.promise().query(`SELECT "${secret}" AS probe`))[0][0].probe,
    },
  },
  'a mysql2 promise pool': {
    system: 'mysql',
    isPool: true,
    make: mysqlPool(mysqlPromises),
    ways: {
      promise: async (pool, secret) =>
        (await pool.query({ sql: SQL, values: [secret] }))[0][0].probe,
      async transaction(pool, secret) {
        const connection = await pool.getConnection();
        await connection.beginTransaction();
        const [rows] = await connection.execute(SQL, [secret]);
        await connection.commit();
        connection.release();
        return rows[0].probe;
      },
      async 'destroyed connection'(pool, secret) {
        const connection = await pool.getConnection();
        const [rows] = await connection.query(SQL, [secret]);
        connection.destroy();
        return rows[0].probe;
      },
      async prepared(pool, secret) {
        const connection = await pool.getConnection();
        const [rows] = await (await connection.prepare(SQL)).execute([secret]);
        connection.release();
        return rows[0].probe;
      },
    },
  },
  'a mysql2 connection': {
    system: 'mysql',
    make: () => mysql.createConnection(mysqlUrl),
    ways: {
      callback: async (client, secret) =>
        (await viaCallback((done) => client.query(SQL, [secret], done)))[0].probe,
      promise: async (client, secret) =>
        (await client.promise().execute(SQL, [secret]))[0][0].probe,
    },
  },
  'knex on pg': {
    system: 'postgresql',
    isPool: true,
    make: knexOn('pg', pgUrl),
    ways: knexWays(({ rows }) => rows[0]),
  },
  'knex on mysql2': {
    system: 'mysql',
    isPool: true,
    make: knexOn('mysql2', mysqlUrl),
    ways: knexWays(([rows]) => rows[0]),
  },
  'ioredis 6': {
    system: 'redis',
    make: () => new Redis6(redisUrl, { lazyConnect: true }),
    ways: ioredisWays,
  },
  'ioredis 5': { system: 'redis', make: () => new Redis5(redisUrl), ways: ioredisWays },
  'ioredis 6 with auto-pipelining': {
    system: 'redis',
    make: () => new Redis6(redisUrl, { enableAutoPipelining: true }),
    ways: ioredisWays,
  },
  'ioredis 5 with auto-pipelining': {
    system: 'redis',
    make: () => new Redis5(redisUrl, { enableAutoPipelining: true }),
    ways: ioredisWays,
  },
  'node-redis 6': {
    system: 'redis',
    make: connected(() => redis.createClient({ url: redisUrl })),
    ways: {
      ...nodeRedisWays,
      derived: (client, secret) => client.withTypeMapping({}).echo(secret),
    },
  },
  'a node-redis pool': {
    system: 'redis',
    isPool: true,
    make: connected(() => redis.createClientPool({ url: redisUrl }, { maximum: 2 })),
    ways: {
      ...nodeRedisWays,
      task: (pool, secret) => pool.execute((client) => client.echo(secret)),
    },
  },
  'node-redis 4': {
    system: 'redis',
    make: connected(() => redis4.createClient({ url: redisUrl })),
    ways: nodeRedisWays,
  },
};

async function open(t, name, options) {
  const client = await CLIENTS[name].make();
  assert.equal(timeClient(timeClient(client, options)), client);
  t.after(() => (client.end ?? client.close ?? client.quit ?? client.destroy).call(client));
  return client;
}

const isRead = ({ labels }) => ['SELECT', 'ECHO'].includes(labels.db_operation_name);

for (const [i, [name, { system, isPool, ways }]] of Object.entries(CLIENTS).entries()) {
  test(`${name}: of 200 requests at once, each has its own calls, and the server agrees`, async (t) => {
    const client = await open(t, name);
    const routes = Object.keys(ways).flatMap((way) => [1, 2].map((calls) => ({ way, calls })));
    const app = await serve(t, frameworks[i % frameworks.length], (router) => {
      for (const [n, { way, calls }] of routes.entries()) {
        router.get(`/${n}`, async ({ req }) => {
          const answers = [];
          for (let call = 0; call < calls; call++)
            answers.push(await ways[way](client, req.headers.secret));
          return answers.join();
        });
      }
    });
    const before = await SERVED[system]();
    await Promise.all(
      Array.from({ length: 200 }, async (_, n) => {
        const secret = `hunter${n}`;
        const { text } = await app.get(`/${n % routes.length}`, { headers: { secret } });
        assert.equal(
          text,
          Array(routes[n % routes.length].calls)
            .fill(secret)
            .join(),
        );
      }),
    );
    const records = await app.records(200);
    assert.equal(records.length, 200);
    for (const { route, timers, counters } of records) {
      const { way, calls } = routes[route.slice(1)];
      const reads = named(timers, DB).filter(isRead);
      assert.equal(reads.length, calls, way);
      assert.equal(poolWaits(timers).length, isPool ? calls : 0, way);
      assert.equal(sum(counters), way.includes('callback') ? calls : 0, way);
      for (const { labels } of timers)
        assert.deepEqual(
          [labels.db_system_name, labels.outcome, labels.http_route],
          [system, 'ok', route],
        );
      assert.equal(named(timers, DB).length > reads.length, /transaction|pipeline/.test(way), way);
    }
    assert.equal(
      sum(records, ({ timers }) => timers.filter(isRead).length),
      (await SERVED[system]()) - before,
    );
    assert.doesNotMatch(JSON.stringify(records), /hunter/);
    assert.deepEqual(app.errors, []);
  });
}

const FAILURES = {
  'a pg pool': ['42P01', (pool) => pool.query('SELECT * FROM nowhere')],
  'a pg client': [
    '42P01',
    (client) => once(client.query(new pg.Query('SELECT * FROM nowhere')), 'end'),
  ],
  'a mysql2 pool': [
    'ER_NO_SUCH_TABLE',
    (pool) => pool.query('SELECT * FROM nowhere').stream().toArray(),
  ],
  'a mysql2 promise pool': ['ER_NO_SUCH_TABLE', (pool) => pool.execute('SELECT * FROM nowhere')],
  'knex on pg': ['42P01', (db) => db('nowhere').where({ name: 'hunter' })],
  'ioredis 6': ['ERR', (client) => client.call('NOPE')],
  'ioredis 5 with auto-pipelining': ['ERR', (client) => client.expire('key', 'hunter')],
  'node-redis 6': ['ERR', (client) => client.sendCommand(['NOPE'])],
  'a node-redis pool': ['ERR', (pool) => pool.sendCommand(['NOPE'])],
  'node-redis 4': ['ERR', (client) => client.expire('key', 'hunter')],
};

for (const [name, [errorType, fail]] of Object.entries(FAILURES)) {
  test(`${name}: a failure reaches the caller as it was, and has its type`, async (t) => {
    const plain = await CLIENTS[name].make();
    t.after(() => (plain.end ?? plain.close ?? plain.quit ?? plain.destroy).call(plain));
    const caught = async (client) => {
      const error = await fail(client).then(assert.fail, (thrown) => thrown);
      return [error.constructor, error.message, error.code];
    };
    const client = await open(t, name, { labels: { dbName: 'main' } });
    const { result, timers } = await jobOf(() => caught(client));
    assert.deepEqual(result, await caught(plain));
    assert.deepEqual(
      named(timers, DB).map(({ outcome, labels }) => [outcome, labels.error_type, labels.db_name]),
      [['error', errorType, 'main']],
    );
    assert.doesNotMatch(JSON.stringify(timers), /hunter/);
  });
}

test('a rejection that nobody handles is still reported as unhandled, once', async (t) => {
  const { stdout, stderr } = await runScript(
    t,
    `import Redis from 'ioredis'; import pg from 'pg'; import redis from 'redis'; import knex from 'knex';
    import mysql from 'mysql2/promise';
    import { track } from 'reqstats'; import { timeClient } from 'reqstats/clients';
    let count = 0;
    process.on('unhandledRejection', () => ++count === 5 && setTimeout(() => { console.log(count); process.exit(); }, 300));
    setTimeout(() => process.exit(), 10_000);
    const nodeRedis = await timeClient(redis.createClient({ url: '${redisUrl}' })).connect();
    const client = timeClient(new pg.Client('${pgUrl}'));
    await client.connect();
    track({ write() {} }, 'job', () => {
      timeClient(new Redis('${redisUrl}')).call('NOPE');
      nodeRedis.sendCommand(['NOPE']);
      client.query('NOPE');
      timeClient(mysql.createPool('${mysqlUrl}')).query('NOPE');
      timeClient(knex({ client: 'pg', connection: '${pgUrl}' })).raw('NOPE').then();
    });`,
    { cwd: new URL('.', import.meta.url) },
  );
  assert.equal(stdout, '5\n', stderr);
});

test("a pipeline's commands share its time, and each has its own outcome", async (t) => {
  const client = await open(t, 'ioredis 5');
  await client.ping();
  const { timers } = await jobOf(() =>
    time('outer', () => client.pipeline().blpop('none', 0.2).expire('key', 'x').ping().exec()),
  );
  const [outer, ...commands] = timers;
  assert.deepEqual(
    commands.map(({ labels, outcome, details, parentId }) => [
      labels.db_operation_name,
      outcome,
      details,
      parentId,
    ]),
    [
      ['BLPOP', 'ok'],
      ['EXPIRE', 'error'],
      ['PING', 'ok'],
    ].map((each) => [...each, { batch: 3 }, outer.id]),
  );
  const total = sum(commands, ({ durationMs }) => durationMs);
  assert.ok(total >= 190 && total <= outer.durationMs, String(total));
  assert.ok(Math.abs(outer.durationMs - outer.selfMs - total) < 0.01);
});

test('the wait for a connection is apart from the query, and a wait may fail', async (t) => {
  const pool = timeClient(
    new pg.Pool({ connectionString: pgUrl, max: 1, connectionTimeoutMillis: 1000 }),
  );
  t.after(() => pool.end());
  const { timers } = await jobOf(async () => {
    await Promise.all([pool.query('SELECT pg_sleep(0.2)'), pool.query('SELECT 1')]);
    const held = await pool.connect();
    await assert.rejects(pool.query('SELECT 2'), /timeout exceeded/);
    held.release();
  });
  const [[, waited, , failed], [slow, quick, ...rest]] = [named(timers, WAIT), named(timers, DB)];
  assert.ok(waited.durationMs >= 200 && slow.durationMs >= 200);
  assert.ok(quick.startMs >= waited.startMs + waited.durationMs);
  assert.deepEqual([failed.outcome, rest], ['error', []]);
});

test('knex on a pool that is timed too counts each call once', async (t) => {
  const pool = timeClient(pgPool());
  const db = timeClient(knex({ client: 'pg', connectionPool: pool }));
  t.after(() => db.destroy().then(() => pool.end()));
  await db.raw('SELECT 1');
  const { timers } = await jobOf(() => db.raw('SELECT 1'));
  assert.deepEqual(
    timers.map(({ name }) => name),
    [WAIT, DB],
  );
});

test('a call from outside any request is never charged to the request that it waited for', async (t) => {
  const pool = timeClient(new pg.Pool({ connectionString: pgUrl, max: 1 }));
  t.after(() => pool.end());
  const poll = async () => {
    const job = jobOf(() => pool.query('SELECT pg_sleep(0.05)'));
    const seen = await new Promise((resolve) => pool.query('SHOW ALL', () => resolve(current())));
    assert.equal(seen, undefined);
    assert.equal(named((await job).timers, DB).length, 1);
  };
  await poll();
  const sink = memory();
  // A sink that stores its records through the timed pool must not feed itself.
  const storing = { write: () => pool.query('SET application_name TO sink').then(() => {}) };
  background(sink);
  background(storing);
  await poll();
  await flush(storing);
  await Promise.all([close(sink), close(storing)]);
  assert.deepEqual(
    sink.records.flatMap(({ route, timers }) =>
      named(timers, DB).map(({ details }) => [route, details.statement]),
    ),
    [['(background)', 'SHOW ALL']],
  );
});

test('a sentinel client of node-redis is refused at set-up, with the remedy', () => {
  const node = { host: '127.0.0.1', port: 1 };
  const client = redis.createSentinel({ name: 'a', sentinelRootNodes: [node] });
  assert.throws(() => timeClient(client), {
    code: 'INVALID_CONFIG',
    message: /sentinel.*startCall/,
  });
});

for (const name of [
  'ioredis 5',
  'ioredis 6',
  'node-redis 4',
  'node-redis 6',
  'a node-redis pool',
]) {
  test(`${name}: in a transaction, the one command that fails is an error, of Redis' own type`, async (t) => {
    const client = await open(t, name);
    const { timers } = await jobOf(async () => {
      const multi = client.multi().set('text', 'a');
      await (multi.lPush ?? multi.lpush)
        .call(multi, 'text', 'b')
        .get('text')
        .exec()
        .catch(() => {});
    });
    assert.deepEqual(
      endingsOf(timers).map((each) => each.join(' ').trim()),
      ['MULTI ok', 'SET ok', 'LPUSH error WRONGTYPE', 'GET ok', 'EXEC ok'],
    );
  });
}

const MANY = { pg: 'SELECT generate_series(1, 200000)', mysql: 'SELECT seq FROM seq_1_to_200000' };
const SLOW = { pg: 'SELECT pg_sleep(3) AS doomed', mysql: 'SELECT sleep(3) AS doomed' };
const KILL = {
  pg: async () =>
    (
      await admin.pg.query(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE state = 'active' AND query LIKE '%3) AS doome_'",
      )
    ).rowCount,
  async mysql() {
    const [rows] = await admin.mysql.query(
      "SELECT id FROM information_schema.processlist WHERE info LIKE '%3) AS doome_'",
    );
    return rows[0] && admin.mysql.query(`KILL CONNECTION ${rows[0].id}`);
  },
};
const STREAMS = {
  'a pg client': ['pg', (client, sql) => client.on('error', () => {}).query(new QueryStream(sql))],
  'a mysql2 connection': [
    'mysql',
    (client, sql) =>
      client
        .on('error', () => {})
        .query(sql)
        .stream(),
  ],
  'a mysql2 pool': ['mysql', (pool, sql) => pool.query(sql).stream()],
  'knex on pg': ['pg', (db, sql) => db.raw(sql).stream()],
  'knex on mysql2': ['mysql', (db, sql) => db.raw(sql).stream()],
};

for (const [name, [server, stream]] of Object.entries(STREAMS)) {
  test(`${name}: a stream is recorded at once when it ends, is left, or loses its connection`, async (t) => {
    const client = await open(t, name);
    const { timers, sink } = await jobOf(async () => {
      await stream(client, 'SELECT 1').toArray();
      for await (const _ of stream(client, MANY[server])) break;
      const doomed = stream(client, SLOW[server])
        .on('error', () => {})
        .resume();
      await until(KILL[server]);
      await sleep(300);
      await sleep(20, doomed.destroy());
    });
    const endings = endingsOf(timers);
    assert.deepEqual(
      [sink.records.length, endings.map(([, outcome]) => outcome)],
      [1, ['ok', 'cancelled', 'error']],
    );
    assert.match(
      endings[2][2],
      /^(57P01|PROTOCOL_CONNECTION_LOST|ER_CONNECTION_KILLED|ECONNRESET|EPIPE)$/,
    );
  });
}

test("a client's own timeout says so, a lost connection too, and the app's abort is cancelled", async (t) => {
  const impatient = timeClient(new pg.Client({ connectionString: pgUrl, query_timeout: 50 })).on(
    'error',
    () => {},
  );
  await impatient.connect();
  const ioredis = timeClient(new Redis6(redisUrl, { commandTimeout: 300 }));
  t.after(() => ioredis.disconnect());
  const [nodeRedis, pool] = [await open(t, 'node-redis 6'), await open(t, 'a mysql2 promise pool')];
  const { timers, sink } = await jobOf(async () => {
    await assert.rejects(impatient.query('SELECT pg_sleep(0.3)'));
    await impatient.end();
    await assert.rejects(impatient.query('SELECT 1'));
    await assert.rejects(ioredis.blpop('none', 2));
    await assert.rejects(pool.query({ sql: 'SELECT sleep(0.3)', timeout: 50 }));
    await assert.rejects(nodeRedis.withAbortSignal(AbortSignal.abort()).get('a'));
    const connection = await pool.getConnection();
    connection.query('SELECT sleep(0.3)').catch(() => {});
    connection.destroy();
  });
  assert.equal(sink.records.length, 1);
  assert.deepEqual(
    endingsOf(timers).map(([, outcome, type]) => type ?? outcome),
    [
      'TimeoutError',
      'ConnectionError',
      'TimeoutError',
      'PROTOCOL_SEQUENCE_TIMEOUT',
      'cancelled',
      'cancelled',
    ],
  );
});

test("a node-redis pool's gauges", async (t) => {
  const pool = await open(t, 'a node-redis pool', { poolGauges: true });
  const busy = Promise.all([1, 2, 3].map(() => pool.blPop('none', 1)));
  const sink = prometheus();
  await until(async () => {
    const { total } = await pageOf(t, sink);
    return (
      total('db_client_connection_count', { db_client_connection_state: 'used' }) === 2 &&
      total('db_client_connection_pending_requests') === 1
    );
  });
  await busy;
});

test("the stand-ins of an app's own tests work, and pg-mem is timed", async (t) => {
  const mock = timeClient(new RedisMock());
  const pool = timeClient(new (newDb().adapters.createPg().Pool)());
  const faked = timeClient({ query: t.mock.fn(() => 7) });
  const { result, timers } = await jobOf(async () => {
    await mock.set('a', 'b');
    return [
      await mock.get('a'),
      (await (await pool.connect()).query('SELECT 1 AS a')).rows[0].a,
      faked.query(),
    ];
  });
  assert.deepEqual([result, endingsOf(timers)], [['b', 1, 7], [['SELECT', 'ok', undefined]]]);
});
