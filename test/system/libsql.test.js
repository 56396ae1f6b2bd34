// libsql looks like better-sqlite3, with and without promises.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import Libsql from 'libsql';
import LibsqlPromise from 'libsql/promise';
import { timeClient } from 'reqstats/clients';
import { jobOf } from '../support/jobs.js';

const builtInKeys = () =>
  [Object, Promise, Function].map(({ prototype }) => Reflect.ownKeys(prototype));

for (const [name, Database] of Object.entries({
  libsql: Libsql,
  'libsql/promise': LibsqlPromise,
})) {
  test(`${name}: each call counts once, and no built-in prototype changes`, async () => {
    const before = builtInKeys();
    const db = timeClient(new Database(':memory:'));
    const { timers, result } = await jobOf(async () => {
      await db.exec('CREATE TABLE items (id int PRIMARY KEY)');
      const insert = await db.prepare('INSERT INTO items VALUES (?)');
      await db.transaction(() => insert.run(1))();
      assert.throws(() => insert.run(1));
      await assert.rejects(async () => db.prepare('SELECT FROM'));
      const select = await db.prepare('SELECT id FROM items');
      return [select.get().id, (await select.all()).length, [...(await select.iterate())].length];
    });
    assert.deepEqual([result, builtInKeys()], [[1, 1, 1], before]);
    assert.equal(
      timers.map(({ labels, outcome }) => `${labels.db_operation_name} ${outcome}`).join(),
      'CREATE ok,BEGIN ok,INSERT ok,COMMIT ok,INSERT error,SELECT error,SELECT ok,SELECT ok,SELECT ok',
    );
  });
}
