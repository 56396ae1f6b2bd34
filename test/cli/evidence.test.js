// The rule for an N+1, by small handlers under the check in this process. test/system has it on real databases.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { listen, SEED, send, sleep } from '../support/common.js';
import { check, journalText, judge, tallyOf } from '../support/in-check.js';

const { tableDb } = await import('../support/table-db.js');
const { default: express } = await import('express');
const { track } = await import('reqstats');
const { memory } = await import('reqstats/sinks');
const { assertBudget } = await import('reqstats/testing');

const SOURCE = readFileSync(new URL(import.meta.url), 'utf8').split('\n');
const db = tableDb();
const others = ['a', 'b', 'c'].map(tableDb);
const authors = async () => (await db.query('SELECT * FROM authors')).rows; // list
const postsOf = (id) => db.query('SELECT * FROM posts WHERE author = $1', [id]);
let upstream;
const call = async (path, method = 'GET') => {
  await db.query('SELECT token FROM tokens WHERE path = $1', [Math.random()]);
  return (await fetch(upstream + path, { method })).text();
};

async function tallyFor(t, handlers, requests) {
  upstream = await listen(t, (_req, res) => res.end());
  const app = express();
  for (const [name, handler] of Object.entries(handlers))
    app.get(`/${name}`, async (req, res) => {
      await handler(req.query);
      res.end();
    });
  const url = await listen(t, app);
  return tallyOf(async () => {
    for (const path of requests) assert.equal((await send(`${url}/${path}`)).status, 200);
    await handlers.settled?.();
  });
}

async function verdictOf(t, rows, handler) {
  db.rows = rows;
  return judge(await tallyFor(t, { a: handler }, ['a']));
}

/** Gives one call for all the keys of a tick, as DataLoader does. */
function batcher() {
  let keys;
  return (key) => {
    if (!keys) {
      keys = [];
      keys.done = new Promise((resolve) =>
        process.nextTick(() =>
          resolve(db.query('SELECT * FROM posts WHERE author = ANY($1)', [keys])),
        ),
      );
    }
    keys.push(key);
    return keys.done;
  };
}

/** Each has the fewest rows that show its N+1, or none if it is healthy. */
const HANDLERS = {
  'a query for each row of a map': [
    1,
    async () => Promise.all((await authors()).map((row) => postsOf(row.id))),
  ],
  'the same after an await': [
    1,
    async () =>
      Promise.all((await authors()).flatMap(async (row) => (await null) ?? postsOf(row.id))),
  ],
  'a forEach that nobody awaits': [
    1,
    async () => (await authors()).forEach((row) => void postsOf(row.id)),
  ],
  'a chain of then': [
    1,
    () =>
      authors().then((rows) =>
        Promise.all(rows.map((row) => Promise.resolve().then(() => postsOf(row.id)))),
      ),
  ],
  'a map of queries that start once awaited': [
    1,
    async () => {
      const rows = await authors();
      // biome-ignore lint/suspicious/noThenProperty: a query builder is a thenable.
      const lazy = (id) => ({ then: (...next) => postsOf(id).then(...next) });
      await Promise.all(rows.map((row) => lazy(row.id)));
    },
  ],
  'a call for each row, by its name': [
    1,
    async () => Promise.all((await authors()).map((row) => call(`/users/${row.name}`))),
  ],
  'a for loop over the rows': [
    2,
    async () => {
      for (const { id } of await authors()) await postsOf(id);
    },
  ],
  "each row's latest posts": [
    2,
    async () => {
      for (const { id } of await authors())
        await db.query(
          'SELECT * FROM posts WHERE author = $1 AND at > $2 ORDER BY at DESC LIMIT 3',
          [id, 5],
        );
    },
  ],
  'a list of one for each row': [
    2,
    async () => {
      for (const { id } of await authors())
        await db.query('SELECT * FROM posts WHERE author IN ($1)', [id]);
    },
  ],
  'a for loop over other keys': [
    3,
    async () => {
      for (let id = 0; id < db.rows; id++) await postsOf(id);
    },
  ],
  'a procedure for each key': [
    3,
    async () => {
      for (let id = 0; id < db.rows; id++) await db.query('SELECT current_balance($1)', [id]);
    },
  ],
  'one query after the map': [
    0,
    async () => {
      const rows = await authors();
      await Promise.all(rows.map(async (row) => row.id));
      await postsOf(rows[0].id);
    },
  ],
  'a batch': [
    0,
    async () =>
      db.query('SELECT * FROM posts WHERE author = ANY($1)', [
        (await authors()).map(({ id }) => id),
      ]),
  ],
  'a batcher': [
    0,
    async () => {
      const load = batcher();
      await Promise.all((await authors()).map((row) => load(row.id)));
    },
  ],
  'a map over checks of one row': [
    0,
    async () => {
      const { rows } = await db.query('SELECT * FROM users WHERE id = $1', [1]);
      await Promise.all([postsOf].map((check) => check(rows[0].id)));
    },
  ],
  'a map over tables': [
    0,
    async () => {
      const [{ id }] = await authors();
      await Promise.all(
        ['a', 'b'].map((table) => db.query(`SELECT * FROM ${table} WHERE author = $1`, [id])),
      );
    },
  ],
  'one query to each of three databases': [
    0,
    async () => {
      for (const [id, each] of others.entries())
        await each.query('SELECT * FROM posts WHERE author = $1', [id]);
    },
  ],
  'three mutations through one helper': [
    0,
    async () => {
      await call('/graphql', 'POST');
      await call('/graphql', 'POST');
      await call('/graphql', 'POST');
    },
  ],
  'pages by key': [
    0,
    async () => {
      for (const { id } of await authors())
        await db.query('SELECT * FROM posts WHERE id > $1 LIMIT 9', [id]);
    },
  ],
  'inserts by hundreds': [
    0,
    async () => {
      for (let id = 0; id < 12; id++)
        await db.query('INSERT INTO posts VALUES ($1), ($2)', [id, -id]);
    },
  ],
  'a poll': [
    0,
    async () => {
      for (let i = 0; i < 4; i++) {
        await postsOf(1);
        await sleep(1);
      }
    },
  ],
  'a read after each write': [
    0,
    async () => {
      await postsOf(1);
      await db.query('UPDATE a SET n = 1');
      await postsOf(1);
      await db.query('UPDATE b SET n = 1');
      await postsOf(1);
    },
  ],
  'a sequence': [
    0,
    async () => {
      await db.query("SELECT nextval('a')");
      await db.query("SELECT nextval('a')");
      await db.query("SELECT nextval('a')");
    },
  ],
};

for (const [name, [fewest, handler]] of Object.entries(HANDLERS))
  test(`${name} is ${fewest ? `one N+1 from ${fewest} rows on` : 'no finding'}`, async (t) => {
    for (const rows of [1, 2, 3, 5]) {
      const { text } = await verdictOf(t, rows, handler);
      assert.deepEqual(
        text.match(/^(?:N\+1|Duplicate)/gm) ?? [],
        fewest && rows >= fewest ? ['N+1'] : [],
        `${rows}: ${text}`,
      );
      assert.doesNotMatch(text + journalText().replaceAll(/"\/users\/\w+"/g, ''), /hunter/);
    }
  });

test('a finding is one loop, with its statements, its line, the line of its rows and its remedy', async (t) => {
  const { text } = await verdictOf(t, 1, async () => {
    const save = async ({ id }) => {
      await db.query('BEGIN');
      await db.query('UPDATE posts SET n = 1 WHERE author = $1', [id]); // update
      await postsOf(id);
    };
    const rows = await authors();
    await Promise.all(rows.map(save)); // loop
  });
  const marked = text.replace(
    /test\S+\.js:(\d+)/g,
    (_, line) => SOURCE[line - 1].split('// ')[1] ?? '-',
  );
  assert.deepEqual(
    marked
      .split('\n')
      .filter((line) => !/^ {4}(?:at|from) -/.test(line))
      .slice(1, 11),
    [
      'N+1 in GET /a: one request makes a call for each item of a list that has only one so far.',
      '  1 × postgresql: UPDATE posts WHERE author = ?',
      '    at update',
      '    from loop',
      '  1 × postgresql: SELECT … FROM posts WHERE author = ?',
      '    from loop',
      '  1 × postgresql: BEGIN',
      '    from loop',
      '  The loop is at loop, and walks the rows of the query at list.',
      '  Write all the items in one statement, as with an INSERT of several rows or WHERE id IN (…).',
    ],
  );
});

test('a list of thousands of rows is the same N+1 as one of one', async (t) => {
  const [, a] = HANDLERS['a query for each row of a map'];
  db.rows = 1;
  const { updated } = judge(await tallyFor(t, { a }, ['a']), undefined, { isUpdate: true });
  db.rows = 4000;
  assert.match(
    judge(await tallyFor(t, { a }, ['a']), updated).text,
    /accepts 1 N\+1.*\n.*passed.*4,001 calls/,
  );
});

test('the same values 20 times are a duplicate', async (t) => {
  const { text } = await verdictOf(t, 1, async () => {
    for (let i = 0; i < 20; i++) await postsOf(1);
  });
  assert.match(
    text,
    /^Duplicate in GET \/a: .* same values 20 times[\s\S]*Ask once[\s\S]*with 1 finding/m,
  );
});

test('a comment on any frame of a site leaves its finding out, and the check counts those', async (t) => {
  const baseline = judge(await tallyFor(t, { a: authors }, ['a']), undefined, {
    isUpdate: true,
  }).updated;
  const a = async () => {
    const rows = await authors();
    // reqstats-ignore: each author is in a database of their own.
    await Promise.all(rows.map((row) => postsOf(row.id)));

    await db.query('INSERT INTO audit VALUES (1)'); /* reqstats-ignore */
  };
  const { code, text } = judge(await tallyFor(t, { a }, ['a']), baseline);
  assert.deepEqual(
    [code, /^Left out by reqstats-ignore: 2 findings\.$/m.test(text)],
    [0, true],
    text,
  );
});

test('generated names, random ids and new columns leave the baseline as it was', async (t) => {
  const written = new Set();
  for (let run = 0; run < 30; run++) {
    const id = randomBytes(6).toString('base64url').replace(/\d/g, 'x');
    const a = async () => {
      await db.query(`SAVEPOINT "${id}-sp-1"`);
      await db.query(
        `SELECT a${', b'.repeat(run)} FROM "test_${id}".posts WHERE id IN (${'1, '.repeat(run)}2)`,
      );
      await call(`/files/${id}/meta`);
    };
    written.add(
      check.textOf(
        judge(await tallyFor(t, { a }, ['a', 'a']), undefined, { isUpdate: true }).updated,
      ),
    );
  }
  assert.equal(written.size, 1, [...written].join(''));
  assert.match([...written][0], /GET 127.0.0.1\/files\/:id\/meta/);
});

test("under the check, a budget's message has the loop", async () => {
  const sink = memory();
  db.rows = 2;
  const job = () => track(sink, 'job', HANDLERS['a query for each row of a map'][1]);
  (await import('reqstats/clients')).timeClient(db);
  await assert.rejects(
    assertBudget(sink, job, { 'db.client.operation.duration': 1 }),
    /The loop is at .*walks the rows.*JOIN/,
  );
});

/** The steps from which a random app's handlers are made. */
function stepsOfApp() {
  let settings;
  const pending = [];
  const later = async () => {
    await db.query('INSERT INTO audit VALUES (1)');
    await db.query('UPDATE stats SET n = 1');
  };
  return {
    pending,
    steps: {
      user: () => db.query('SELECT * FROM users WHERE id = $1', [Math.random()]),
      map: HANDLERS['a query for each row of a map'][1],
      pages: HANDLERS['pages by key'][1],
      batch: HANDLERS['a batch'][1],
      batcher: HANDLERS['a batcher'][1],
      cached: () => (settings ??= db.query('SELECT * FROM settings')),
      unawaited: () => void pending.push(later()),
      branch: ({ branch }) =>
        branch && db.query('DELETE FROM carts WHERE id = $1', [Math.random()]),
      reading: ({ branch }) =>
        branch && db.query('SELECT * FROM carts WHERE id = $1', [Math.random()]),
    },
  };
}
const STEP_NAMES = Object.keys(stepsOfApp().steps);
const apps = fc.record(
  Object.fromEntries(
    ['a', 'b', 'c'].map((route) => [
      route,
      fc.shuffledSubarray(STEP_NAMES, { minLength: 1, maxLength: 4 }),
    ]),
  ),
);
const suites = fc.array(fc.constantFrom('a', 'b', 'c', 'a?branch=1', 'b?branch=1'), {
  minLength: 2,
  maxLength: 6,
});

function suiteOf(t, app, requests, { rows = 1, delayMs = 0 } = {}) {
  const { steps, pending } = stepsOfApp();
  Object.assign(db, { rows, delayMs });
  const handlers = Object.entries(app).map(([route, names]) => [
    route,
    async (query) => {
      await steps.user();
      for (const name of names) await steps[name](query);
    },
  ]);
  return tallyFor(
    t,
    { ...Object.fromEntries(handlers), settled: () => Promise.all(pending) },
    requests,
  );
}

test('an unchanged app passes, however its tests are copied, ordered, sharded, given more rows or slowed', async (t) => {
  const picks = fc.array(fc.nat(), { minLength: 1, maxLength: 8 });
  const machine = fc.record({
    rows: fc.integer({ min: 1, max: 6 }),
    delayMs: fc.constantFrom(0, 0, 2),
  });
  const property = fc.asyncProperty(
    apps,
    suites,
    picks,
    machine,
    async (app, requests, order, other) => {
      const { updated } = judge(await suiteOf(t, app, requests), undefined, { isUpdate: true });
      const { code, text } = judge(
        await suiteOf(
          t,
          app,
          order.map((i) => requests[i % requests.length]),
          other,
        ),
        updated,
      );
      assert.equal(code, 0, text);
    },
  );
  await fc.assert(property, { ...SEED, numRuns: 40 });
});

test('a shard fails for its routes just as the whole suite does', async (t) => {
  let failures = 0;
  const failed = ({ text }) =>
    [...new Set(text.match(/(?<=^(?:N\+1|More calls) in GET \/)\w/gm))].sort();
  const property = fc.asyncProperty(apps, apps, suites, async (before, after, requests) => {
    const { updated } = judge(await suiteOf(t, before, requests), undefined, { isUpdate: true });
    const whole = failed(judge(await suiteOf(t, after, requests), updated));
    failures += whole.length;
    for (const route of whole) {
      const shard = requests.filter((path) => path.startsWith(route));
      assert.deepEqual(failed(judge(await suiteOf(t, after, shard), updated)), [route]);
    }
  });
  await fc.assert(property, { ...SEED, numRuns: 20 });
  assert.ok(failures > 10);
});
