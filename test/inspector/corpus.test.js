// Small apps, each with one route. A sick one must get exactly its problems, with their lines, and a
// healthy one that looks like it must get none.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import express from 'express';
import mysql from 'mysql2/promise';
import { finishTimer, recordError, stage, startTimer, time } from 'reqstats';
import { startCall, timeClient } from 'reqstats/clients';
import { metrics } from 'reqstats/express';
import { listen, send, sleep, startNode, until } from '../support/common.js';
import { load, server, startHeld } from '../support/held.js';
import { setUp } from '../support/inspector-records.js';

const SOURCE = readFileSync(new URL(import.meta.url), 'utf8').split('\n');
const items = (count) => Array.from({ length: count }, (_, i) => i);
const call = (statement) => startCall({ system: 'postgresql', statement });
/** Ends a call after that time. The call is started by the caller, whose line it then has. */
const takes = (ms, started) => sleep(ms).then(() => started.finish());
const sql = (statement) => ({ system: 'postgresql', statement });

/** Each tool drives the app. `skip` moves the clocks on, so that ten seconds take none. */
async function toolsFor(t, makeHandler) {
  const { sink, json } = await setUp(t);
  const clocks = [
    [performance, 'now'],
    [Date, 'now'],
  ].map(([owner, name]) => [owner, name, owner[name].bind(owner)]);
  let skipped = 0;
  for (const [owner, name, real] of clocks) t.mock.method(owner, name, () => real() + skipped);
  const upstream = await listen(t, (req, res) =>
    sleep(req.url === '/charge' ? 400 : 2).then(() => res.end()),
  );
  const events = new EventEmitter();
  const handler = await makeHandler({ t, upstream, events });
  let arrived = 0;
  const app = express()
    .set('env', 'test')
    .use(metrics(sink, { timeCalls: true }));
  app.all('/', async (req, res) => {
    await handler(req, res, arrived++);
    if (!res.headersSent) res.end();
  });
  const url = await listen(t, app);
  const running = async () => (await json('data.json')).runningCount;
  return {
    events,
    json,
    skip(ms) {
      skipped += ms;
    },
    get: (count = 1, connections = 1) => load(url, count, { connections }),
    /** Starts a request that the handler has by then, and returns what makes its client leave. */
    async open(method = 'GET') {
      const [before, others] = [arrived, await running()];
      const req = request(url, { method, agent: false }).on('error', () => {});
      if (method === 'GET') req.end();
      else req.write('first part');
      t.after(() => req.destroy());
      await until(() => arrived > before);
      const ended = () => until(async () => (await running()) === others);
      return { ended, leave: () => req.destroy() && ended() };
    },
  };
}

/** A pool of mysql2 on the demo's server, whose connections take that long to open. */
async function poolOf(t, connectionLimit, connectMs) {
  const source =
    "import('./examples/demo-world.js').then((world) => world.startDatabase()).then(console.log)";
  const [, port] = await startNode(t, ['-e', source]).printed(/:(\d+)\n/);
  const slow = createServer({ noDelay: true }, (client) =>
    sleep(connectMs).then(() =>
      client
        .on('error', () => {})
        .pipe(connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {}))
        .pipe(client),
    ),
  );
  const pool = mysql.createPool({
    host: '127.0.0.1',
    port: new URL(await listen(t, slow)).port,
    user: 'demo',
    connectionLimit,
  });
  t.after(() => pool.end().catch(() => {}));
  return timeClient(pool);
}

const never = () => new Promise(() => {});
const plain = (handler) => () => handler;
const oneRequest = ({ get }) => get();
const leaving =
  (count, afterMs) =>
  async ({ open, skip }) => {
    for (const _ of items(count)) {
      const { leave } = await open();
      skip(afterMs);
      await leave();
    }
  };

/** Each has its app, its traffic, and for each problem the kind, its sentence, and the mark of its line. */
const SICK = {
  'a query for each row': [
    plain(async () => {
      for (const id of items(12))
        await takes(1, startCall(sql(`SELECT a FROM t WHERE id = ${id}`))); // row
    }),
    oneRequest,
    ['repeated', /12 times.*FROM t WHERE id = \?$/, 'row'],
  ],
  'two N+1s that take no time yet': [
    plain(() => {
      for (const id of items(15)) startCall(sql(`SELECT a FROM authors WHERE id = ${id}`)).finish(); // authors
      for (const id of items(15)) startCall(sql(`SELECT a FROM tags WHERE id = ${id}`)).finish(); // tags
    }),
    oneRequest,
    ['repeated', /FROM authors/, 'authors'],
    ['repeated', /FROM tags/, 'tags'],
  ],
  'five tags, each saved with two statements': [
    plain(() => {
      for (const id of items(5)) {
        startCall(sql(`SELECT a FROM tags WHERE id = ${id}`)).finish(); // tag
        startCall(sql(`INSERT INTO tags VALUES (${id})`)).finish();
      }
    }),
    oneRequest,
    ['repeated', /5 times in one request, in a loop with 1 further statement.*FROM tags/, 'tag'],
  ],
  "each author's latest posts": [
    plain(() => {
      for (const id of items(4)) {
        const latest = `SELECT a FROM t WHERE author = ${id} AND at > 5 ORDER BY at DESC LIMIT 3`;
        startCall(sql(latest)).finish(); // latest
      }
    }),
    oneRequest,
    ['repeated', /4 times/, 'latest'],
  ],
  'one question, 20 times': [
    plain(() => {
      for (const _ of items(20)) startCall(sql('SELECT a FROM t WHERE id = 1')).finish(); // again
    }),
    oneRequest,
    ['duplicate', /with the same values up to 20 times/, 'again'],
  ],
  'an N+1 with untimed work for each row': [
    plain(async () => {
      for (const id of items(12)) {
        await takes(1, startCall(sql(`SELECT ${id}`))); // busy row
        await sleep(15);
      }
    }),
    oneRequest,
    ['repeated', /12 times/, 'busy row'],
  ],
  'an N+1 with a timer around each call': [
    plain(async () => {
      for (const id of items(12)) {
        const timer = startTimer('load');
        await takes(5, startCall(sql(`SELECT ${id}`))); // timed row
        timer.finish();
      }
    }),
    oneRequest,
    ['repeated', /: SELECT \?$/, 'timed row'],
  ],
  'an own timer in a loop that costs real time': [
    plain(async () => {
      for (const _ of items(20)) await time('cache.get', () => sleep(3));
    }),
    oneRequest,
    ['repeated', /20 times.*: cache.get$/],
  ],
  ...Object.fromEntries(
    Object.entries({
      'time()': (work) => time('checkout', work),
      'startTimer and finishTimer': (work) =>
        [startTimer('checkout'), work().then(() => finishTimer('checkout'))][1],
      'a stage': (work) => [stage('checkout'), work()][1],
      'two timers by hand': async (work) => {
        const timers = [startTimer('checkout'), startTimer('db')];
        await work();
        for (const timer of timers.reverse()) timer.finish();
      },
    })
      .map(([name, around]) => [
        `a slow query inside ${name}`,
        plain(() =>
          around(
            () => takes(300, startCall(sql('SELECT * FROM stock'))), // stock
          ),
        ),
      ])
      .map(([name, app]) => [
        name,
        [app, oneRequest, ['slow', /in one call.*: SELECT \* FROM stock$/, 'stock']],
      ]),
  ),
  'slow work beside a quicker query': [
    plain(() => Promise.all([time('render', () => sleep(400)), takes(250, call('SELECT 1'))])),
    oneRequest,
    ['slow', /: render$/],
  ],
  'a quick and a slow call to one host': [
    ({ upstream }) =>
      async () => {
        await fetch(`${upstream}/customer`);
        await fetch(`${upstream}/charge`); // charge
      },
    ({ get }) => get(2),
    ['slow', /\/charge$/, 'charge'],
  ],
  'a call that never ends': [
    plain(() => {
      startCall(sql('SELECT * FROM locks FOR UPDATE')); // lock
      return never();
    }),
    ({ open, skip }) => open().then(() => skip(10_000)),
    ['hanging', /It waits on SELECT \* FROM locks/, 'lock'],
  ],
  'a route that never answers, whose clients give up': [
    plain(never),
    leaving(3, 5000),
    ['hanging', /no answer to 3 of 3 requests, whose clients left after about 5/],
  ],
  'an error in a 200': [
    plain(() => {
      recordError(new TypeError('no resolver')); // resolver
    }),
    ({ get }) => get(3),
    ['failing', /in 3 of 3 requests, though it answered 200, with TypeError/, 'resolver'],
  ],
  'a failure that begins late': [
    plain((_req, _res, i) => {
      if (i >= 1300) throw new RangeError('disk full'); // disk
    }),
    async ({ get }) => get(1300, 8).then(() => get(12)),
    ['failing', /in 12 of its last 12 requests, with RangeError/, 'disk'],
  ],
  'an error that ends in a 500 or a 400': [
    plain((_req, _res, i) => {
      throw Object.assign(new Error('no'), { status: i < 2 ? 500 : 400 }); // either
    }),
    ({ get }) => get(5),
    ['failing', /in 2 of 5 requests/, 'either'],
  ],
  'a pool of one': [
    async ({ t }) => {
      const pool = await poolOf(t, 1, 0);
      return () => pool.query('SELECT * FROM sales'); // sales
    },
    ({ get }) => get(20, 10),
    ['pool', /^A pool is too small.*time\.$/, 'sales'],
  ],
};

const HEALTHY = {
  'an own timer for each of 20 rows': [
    plain(() => items(20).map(() => time('format', () => {}))),
    ({ get }) => get(5),
  ],
  'an event stream that polls its database': [
    plain(async (_req, res) => {
      res.write('data: hello\n\n');
      for (const _ of items(15)) {
        await takes(1, call('SELECT a FROM events WHERE seen = false'));
        await sleep(110);
      }
      res.end();
    }),
    oneRequest,
  ],
  'event streams that stay open, or that their clients leave': [
    plain((_req, res) => res.write('data: hello\n\n') && never()),
    async (tools) =>
      leaving(
        3,
        60_000,
      )(tools)
        .then(tools.open)
        .then(() => tools.skip(60_000)),
  ],
  'a long poll that waits in Redis': [
    ({ events }) =>
      async () => {
        const read = startCall({ system: 'redis', operation: 'BLPOP' });
        await once(events, 'timeout');
        read.finish();
      },
    async ({ open, skip, events }) => {
      for (const _ of items(3)) {
        const { ended } = await open();
        skip(25_000);
        events.emit('timeout');
        await ended();
      }
      await open();
      skip(24_000);
    },
  ],
  'an upload that is still arriving': [
    plain((req) => req.toArray()),
    ({ open, skip }) => open('POST').then(() => skip(60_000)),
  ],
  'a cold start': [
    plain((_req, _res, i) => takes(i === 0 ? 900 : 2, call('SELECT 1'))),
    ({ get }) => get(3),
  ],
  'batches of a hundred': [
    plain(() => {
      for (const i of items(12)) startCall(sql(`INSERT INTO t VALUES (${i}), (-${i})`)).finish();
    }),
    oneRequest,
  ],
  'a paged export': [
    plain(async () => {
      for (const page of items(25))
        await takes(10, call(`SELECT a FROM t ORDER BY id LIMIT 100 OFFSET ${page}`));
    }),
    ({ get }) => get(2),
  ],
  'a client that leaves now and then': [
    plain((_req, _res, i) => i < 3 && never()),
    (tools) => leaving(3, 5000)(tools).then(() => tools.get(20)),
  ],
  'a search box that cancels at each key': [plain(never), leaving(5, 0)],
  'errors that are answered with a 400': [
    plain(() => {
      throw Object.assign(new Error('no such colour'), { status: 400 });
    }),
    ({ get }) => get(12),
  ],
  'one failure after many requests': [
    plain((_req, res, i) => i === 200 && res.status(500)),
    ({ get }) => get(201),
  ],
  'a roomy pool whose connections are slow to open': [
    async ({ t }) => {
      const pool = await poolOf(t, 20, 300);
      return () => pool.query('SELECT 1');
    },
    ({ get }) => get(20, 10),
  ],
};

for (const [health, apps] of Object.entries({ sick: SICK, healthy: HEALTHY })) {
  for (const [name, [app, drive, ...expected]] of Object.entries(apps)) {
    test(`${health}: ${name}`, async (t) => {
      const tools = await toolsFor(t, app);
      await drive(tools);
      const data = await tools.json('data.json');
      // Moving the clock, or a busy machine, looks like a blocked loop. Those apps follow, in real time.
      const problems = data.problems
        .filter(({ kind }) => kind !== 'blocked')
        .sort((a, b) => (a.place?.line ?? 0) - (b.place?.line ?? 0));
      assert.ok(data.routes.length + data.runningCount > 0);
      assert.deepEqual(
        problems.map(({ kind, place }) => [
          kind,
          place ? SOURCE[place.line - 1].split('// ')[1] : undefined,
        ]),
        expected.map(([kind, , mark]) => [kind, mark]),
        problems.map(({ text }) => text).join('\n'),
      );
      for (const [i, [, sentence]] of expected.entries()) assert.match(problems[i].text, sentence);
    });
  }
}

test('a comment leaves a loop out, with or without values, and the page counts those', async (t) => {
  const { get, json } = await toolsFor(
    t,
    plain(() => {
      // reqstats-ignore: there are never more than four.
      for (const id of items(4)) call(`SELECT a FROM t WHERE id = ${id}`).finish();
      for (const _ of items(12)) startCall({ system: 'redis', operation: 'GET' }).finish(); // reqstats-ignore
    }),
  );
  await get();
  const { problems, ignored, routes } = await json('data.json');
  assert.deepEqual(
    [problems.filter(({ kind }) => kind !== 'blocked'), ignored, routes[0].repeated],
    [[], 2, null],
  );
});

describe('the event loop', { concurrency: true }, () => {
  const MOUNT =
    "const sink = require('reqstats/sinks').inspector({ port: 0 }); app.use(require('reqstats/express').metrics(sink));";
  const start = (t, more = '') => startHeld(t, ['app.cjs'], { 'app.cjs': server(MOUNT) + more });

  test('sick: one block of three seconds', async (t) => {
    const app = await start(t);
    await send(`${app.url}/spin?ms=3100`);
    const { problems } = await app.data(({ process }) =>
      process.some(({ delayMs }) => delayMs > 3000),
    );
    assert.deepEqual(
      problems.map(({ text }) => /^The event loop was blocked for up to 3/.test(text)),
      [true],
    );
  });

  test('healthy: a start that takes three seconds', async (t) => {
    const app = await start(t, 'spin(3100);');
    await send(`${app.url}/who`);
    assert.deepEqual((await app.data(({ process }) => process.length > 0)).problems, []);
  });
});
