// The checks that every database client and ORM must pass.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { close, flush } from 'reqstats';
import { timeClient } from 'reqstats/clients';
import { fanout, inspector, memory, prometheus } from 'reqstats/sinks';
import { assertBudget } from 'reqstats/testing';
import { until } from '../support/common.js';
import { gate } from '../support/endings.js';
import { onExpress, onKoa, serve } from '../support/frameworks.js';
import { DB, jobOf, named, poolWaits } from '../support/jobs.js';
import { pageOf } from '../support/scrape.js';

/** Stands for `t` where a server lives as long as the file's tests. */
export function fileScope() {
  const cleanUps = [];
  after(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
  });
  return { after: (cleanUp) => cleanUps.push(cleanUp) };
}

export const endingsOf = (timers) =>
  named(timers, DB).map(({ outcome, labels }) => [
    labels.db_operation_name,
    outcome,
    labels.error_type,
  ]);

let pools = 0;

/**
 * `open(time)` gives a connected client with a pool of two, and calls `time` on it before it connects.
 * `read(client, id)` gives the name of that item, which is `hunter<id>`, with one call that matches `statement`.
 */
export function checkClient(
  name,
  { system, open, end, read, statement, inTransaction, fail, errorType, hasWaits, hasGauges },
) {
  async function opened(t, when, options) {
    const time = (client) => timeClient(client, options);
    const client = when === 'before' ? await open(time) : await open((each) => each);
    t.after(() => end(client));
    await read(client, 1);
    return when === 'never' ? client : time(client);
  }
  /** Starts three transactions that stay open, and gives what ends them. */
  function fill(client) {
    const { wait, open: letGo } = gate();
    const all = Promise.all([1, 2, 3].map(() => inTransaction(client, wait)));
    return () => letGo() ?? all;
  }
  const isRead = ({ details }) => statement.test(details?.statement);

  describe(name, () => {
    for (const [when, framework] of Object.entries({ before: onExpress, after: onKoa })) {
      test(`wrapped ${when} it connects, 100 requests at once each have their own calls`, async (t) => {
        const client = await opened(t, when);
        const app = await serve(t, framework, (router) => {
          router.get('/one/:id', ({ req }) => read(client, Number(req.headers.id)));
          router.get('/three/:id', async ({ req }) => {
            const id = Number(req.headers.id);
            await read(client, id);
            await read(client, id);
            return inTransaction(client, (inner) => read(inner, id), id);
          });
        });
        await Promise.all(
          Array.from({ length: 100 }, async (_, id) => {
            const { text } = await app.get(`/${id % 2 ? 'three' : 'one'}/x`, { headers: { id } });
            assert.equal(text, `hunter${id}`);
          }),
        );
        const records = await app.records(100);
        assert.equal(records.length, 100);
        for (const { route, timers } of records) {
          const calls = route === '/one/:id' ? 1 : 3;
          const others = endingsOf(timers.filter((timer) => !isRead(timer)))
            .map(([operation]) => operation)
            .join();
          assert.equal(timers.filter(isRead).length, calls, JSON.stringify(timers));
          assert.match(others, calls === 1 ? /^$/ : /^((BEGIN|START),COMMIT|commitTransaction)$/);
          // MongoDB takes a connection for each command, its commit too.
          assert.equal(
            poolWaits(timers).length,
            hasWaits ? calls + (system === 'mongodb' && calls > 1) : 0,
          );
          for (const { labels } of timers)
            assert.deepEqual([labels.db_system_name, labels.outcome], [system, 'ok']);
        }
        assert.doesNotMatch(JSON.stringify(records), /hunter/);
        assert.deepEqual(app.errors, []);
      });
    }

    test('a failure reaches the caller as it was, and has its type', async (t) => {
      const caught = async (client) => {
        const error = await (async () => fail(client))().then(assert.fail, (thrown) => thrown);
        return [error.constructor, error.message, error.code];
      };
      const [plain, timed] = [await opened(t, 'never'), await opened(t, 'after')];
      const { result, timers } = await jobOf(() => caught(timed));
      assert.deepEqual(result, await caught(plain));
      assert.deepEqual(
        endingsOf(timers)
          .filter(([, outcome]) => outcome !== 'ok')
          .map((each) => each.slice(1)),
        [['error', errorType]],
      );
      assert.doesNotMatch(JSON.stringify(timers), /hunter/);
    });

    test("the error that a request keeps has none of the query's values", async (t) => {
      const client = await opened(t, 'after');
      const { record } = await jobOf(async (bag) =>
        (async () => fail(client))().then(assert.fail, (error) => bag.recordError(error)),
      );
      assert.ok(record.error.message.length > 5);
      assert.doesNotMatch(JSON.stringify(record.error), /hunter/);
    });

    test('the inspector tells three keys from three equal calls, and shows no value', async (t) => {
      const client = await opened(t, 'after');
      const sink = inspector({ token: 't' });
      t.after(() => close(sink));
      const each = (ids) => async () => {
        for (const id of ids) await read(client, id);
      };
      const define = (router) => [
        router.get('/keys', each([1, 2, 3])),
        router.get('/equal', each([1, 1, 1])),
      ];
      const app = await serve(t, onExpress, define, { sink });
      for (const path of ['/keys', '/equal']) await app.get(path);
      const page = async (name) =>
        (await app.get(`/_reqstats/${name}`, { headers: { authorization: 'Bearer t' } })).text;
      const { problems } = JSON.parse(await page('data.json'));
      assert.deepEqual(
        problems
          .filter(({ remedy }) => remedy)
          .map(({ kind, route }) => `${kind} ${route}`)
          .sort(),
        ['duplicate GET /equal', 'repeated GET /keys'],
      );
      assert.doesNotMatch((await page('data.json')) + (await page('report.html')), /hunter/);
    });

    test('an N+1 is flagged by the inspector, and fails a budget', async (t) => {
      const [client, kept] = [await opened(t, 'after'), memory()];
      const sink = fanout(kept, inspector({ token: 't' }));
      t.after(() => close(sink));
      const list = async () => {
        for (let id = 0; id < 12; id++) await read(client, id);
      };
      const app = await serve(t, onExpress, (router) => router.get('/list', list), { sink });
      await assert.rejects(
        assertBudget(kept, () => app.get('/list'), { [DB]: 3 }),
        /is 12, over its budget of 3.\n {2}12 × /,
      );
      await flush(sink);
      const { text } = await app.get('/_reqstats/data.json', {
        headers: { authorization: 'Bearer t' },
      });
      const [{ repeated }] = JSON.parse(text).routes;
      assert.equal(repeated.calls, 12);
      assert.match(repeated.name.replace(/ #\w{8}$/, ''), statement);
      const { place } = JSON.parse(text).problems.find(({ kind }) => kind === 'repeated');
      const lines = readFileSync(place.file, 'utf8').split('\n');
      assert.ok(
        String(read).includes(
          lines[place.line - 1].trim().replace(/^read: |^const \w+ = |[,;]$/g, ''),
        ),
        JSON.stringify(place),
      );
      assert.doesNotMatch(place.file, /client-table/);
    });

    if (!hasGauges) return;
    test('poolGauges show a pool that is full', async (t) => {
      const labels = { pool: String(++pools) };
      const client = await opened(t, 'before', { poolGauges: true, labels });
      const sink = prometheus();
      const state = async () => {
        const { total } = await pageOf(t, sink);
        const count = (db_client_connection_state) =>
          total('db_client_connection_count', { ...labels, db_client_connection_state });
        return [
          count('idle'),
          count('used'),
          ...['pending_requests', 'max'].map((each) =>
            total(`db_client_connection_${each}`, labels),
          ),
        ];
      };
      const release = await (typeof hasGauges === 'function' ? hasGauges(client) : fill(client));
      await until(async () => (await state()).join() === '0,2,1,2', 'a full pool').finally(release);
      await until(async () => (await state()).join() === '2,0,0,2', 'an idle pool');
    });
  });
}
