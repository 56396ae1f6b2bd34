import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import fc from 'fast-check';
import mongodb7 from 'mongodb';
import mongodb4 from 'mongodb4';
import mongodb5 from 'mongodb5';
import mongodb6 from 'mongodb6';
import mongodb60 from 'mongodb60';
import mongoose9 from 'mongoose';
import mongoose7 from 'mongoose7';
import mongoose8 from 'mongoose8';
import { timeClient } from 'reqstats/clients';
import { DataSource, EntitySchema } from 'typeorm';
import { project } from '../support/check.js';
import { freePort, runScript, SEED, sleep, startNode } from '../support/common.js';
import { readerOf } from '../support/held.js';
import { DB, jobOf, named, WAIT } from '../support/jobs.js';
import { CLI } from '../support/preload.js';
import { startMongoDb } from '../support/servers.js';
import { checkClient, endingsOf, fileScope } from './client-table.js';

let admin;
after(() => admin.close());
const url = await startMongoDb(fileScope(), mongodb7);
admin = new mongodb7.MongoClient(url);
await admin
  .db()
  .collection('items')
  .insertMany(
    Array.from({ length: 100 }, (_, _id) => ({ _id, name: `hunter${_id}`, next: (_id + 1) % 100 })),
  );

/** The server holds up or fails the next such commands. */
const failPoint = (times, command, data) =>
  admin.db('admin').command({
    configureFailPoint: 'failCommand',
    mode: times ? { times } : 'off',
    data: { failCommands: [command], ...data },
  });
const slowFinds = (times, blockTimeMS) =>
  failPoint(times, 'find', { blockConnection: true, blockTimeMS });
const statementsOf = (timers) =>
  named(timers, DB).map(({ details, labels }) => details?.statement ?? labels.db_operation_name);
const itemsOf = (client) => client.db().collection('items');
const POOL = { maxPoolSize: 2 };

function onMongo(read) {
  return {
    system: 'mongodb',
    statement: /^find items \{"name":"\?"\}$/,
    errorType: '11000',
    hasWaits: true,
    read,
    async hasGauges(client) {
      await slowFinds(2, 1500);
      const all = Promise.all([1, 2, 3].map((id) => read(client, id)));
      return () => all;
    },
  };
}

async function inSession(client, task) {
  const session = await client.startSession();
  let result;
  await session.withTransaction(async () => {
    result = await task({ client, session });
  });
  await session.endSession();
  return result;
}

for (const [version, { MongoClient }] of Object.entries({
  5: mongodb5,
  '6.0': mongodb60,
  6: mongodb6,
  7: mongodb7,
})) {
  checkClient(`MongoDB's driver ${version}`, {
    ...onMongo(
      async (given, id) =>
        (
          await itemsOf(given.client ?? given).findOne(
            { name: `hunter${id}` },
            { session: given.session },
          )
        ).name,
    ),
    open: (time) => time(new MongoClient(url, POOL)).connect(),
    end: (client) => client.close(),
    inTransaction: inSession,
    fail: (client) => itemsOf(client).insertOne({ _id: 1, name: 'hunter' }),
  });

  describe(`MongoDB's driver ${version} alone`, () => {
    function open(t, options, address = url) {
      const client = timeClient(new MongoClient(address, options));
      t.after(() => client.close());
      return client;
    }

    test('cursors, aggregates and bulk writes, with no handshake or heartbeat', async (t) => {
      const client = open(t, { heartbeatFrequencyMS: 500 });
      const [items, notes] = [itemsOf(client), client.db().collection(`notes`)];
      const { timers } = await jobOf(async () => {
        assert.equal(
          (
            await items
              .find({ _id: { $lt: 90 } })
              .batchSize(40)
              .toArray()
          ).length,
          90,
        );
        for await (const _ of items.find().batchSize(1)) break;
        await items
          .aggregate([
            { $match: { $or: [{ name: 'hunter1' }, { name: /hunter/ }] } },
            { $group: { _id: 'hunter' } },
          ])
          .toArray();
        await notes.bulkWrite([
          { insertOne: { document: { hunter: 'hunter' } } },
          { updateOne: { filter: { a: { hunter: 1 } }, update: { $set: { hunter: 1 } } } },
          { deleteMany: { filter: { 'by.hunter7': { $in: ['hunter'] } } } },
        ]);
        await client
          .db()
          .command({ dropUser: 'hunter' })
          .catch(() => {});
        await sleep(700);
      });
      assert.deepEqual(statementsOf(timers), [
        'find items {"_id":{"$lt":"?"}}',
        'getMore items',
        'getMore items',
        'find items {}',
        'killCursors items',
        'aggregate items [{"$match":{"$or":[{"name":"?"}]}},{"$group":"?"}]',
        'insert notes',
        'update notes {"a":"?"}',
        'delete notes {"by.?":{"$in":"?"}}',
        'dropUser',
      ]);
    });

    test('a wait is apart from its command, and fails when the pool or the server is not there', async (t) => {
      const client = await open(t, { maxPoolSize: 1, waitQueueTimeoutMS: 200 }).connect();
      const lost = open(
        t,
        { serverSelectionTimeoutMS: 200 },
        `mongodb://127.0.0.1:${await freePort()}`,
      );
      await slowFinds(1, 600);
      const { timers } = await jobOf(async () => {
        await Promise.all([itemsOf(client).findOne(), assert.rejects(itemsOf(client).findOne())]);
        await assert.rejects(itemsOf(lost).findOne());
      });
      assert.deepEqual(
        named(timers, WAIT).map(({ labels }) => labels.error_type),
        [undefined, 'MongoWaitQueueTimeoutError', 'MongoServerSelectionError'],
      );
      assert.deepEqual(
        named(timers, DB).map(({ durationMs }) => durationMs > 500),
        [true],
      );
    });

    test('a read that is retried after a lost connection is two calls', async (t) => {
      const client = await open(t).connect();
      await failPoint(1, 'find', { closeConnection: true });
      const { timers } = await jobOf(() => itemsOf(client).findOne());
      assert.deepEqual(endingsOf(timers), [
        ['find', 'error', 'MongoNetworkError'],
        ['find', 'ok', undefined],
      ]);
    });
  });
}

test("the app's abort cancels a command, and its timeouts are errors", async (t) => {
  const client = await timeClient(new mongodb7.MongoClient(url, { retryReads: false })).connect();
  t.after(() => client.close());
  const impatient = await timeClient(
    new mongodb7.MongoClient(url, { socketTimeoutMS: 300, retryReads: false }),
  ).connect();
  t.after(() => impatient.close());
  await slowFinds(10, 1500);
  t.after(() => slowFinds(0, 0));
  const controller = new AbortController();
  const { timers } = await jobOf(async () => {
    setTimeout(() => controller.abort(new RangeError('not needed')), 200);
    for (const options of [
      () => ({ signal: controller.signal }),
      () => ({ signal: AbortSignal.timeout(200) }),
    ])
      await assert.rejects(itemsOf(client).findOne({}, options()));
    await assert.rejects(itemsOf(impatient).findOne());
    await assert.rejects(
      client.bulkWrite([{ namespace: 'test.items', name: 'insertOne', document: { _id: 1 } }]),
    );
  });
  assert.deepEqual(endingsOf(timers), [
    ['find', 'cancelled', undefined],
    ['find', 'error', 'TimeoutError'],
    ['find', 'error', 'MongoNetworkTimeoutError'],
    ['bulkWrite', 'error', '11000'],
  ]);
});

test('no value is kept, however it is nested, and a huge filter is cut', async (t) => {
  const client = await timeClient(new mongodb7.MongoClient(url)).connect();
  t.after(() => client.close());
  const statementOf = async (filter) => {
    const notes = client.db().collection('notes');
    const { timers } = await jobOf(() =>
      Promise.allSettled([
        notes.findOne(filter),
        notes.aggregate([{ $match: filter }, { $addFields: filter }]).toArray(),
        notes.updateOne(filter, { $set: filter }),
      ]),
    );
    assert.equal(statementsOf(timers).length, 3);
    return statementsOf(timers);
  };
  const { filter } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(
        'hunter',
        /hunter/,
        424242,
        Buffer.from('hunter'),
        new Date(424242),
        new mongodb7.ObjectId('424242'.repeat(4)),
      ),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(fc.constant('hunter'), tie('value')),
    ),
    test: fc.oneof(
      { maxDepth: 3 },
      tie('value'),
      fc.dictionary(fc.constantFrom('$eq', '$in', '$all', '$regex'), tie('value')),
      fc.record({ $elemMatch: tie('filter') }),
    ),
    filter: fc.oneof(
      { maxDepth: 3 },
      fc.dictionary(
        fc.constantFrom('a', 'b.c', 'b.424242', '$expr', '$where', '$comment'),
        tie('value'),
      ),
      fc.record({ a: tie('test') }),
      fc.dictionary(fc.constantFrom('$or', '$and'), fc.array(tie('filter'), { maxLength: 2 })),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(filter, async (each) =>
      assert.doesNotMatch((await statementOf(each)).join(), /hunter|424242/),
    ),
    { ...SEED, numRuns: 150 },
  );
  let deep = { a: 1 };
  for (let i = 0; i < 50; i++) deep = { $and: [deep] };
  const wide = Object.fromEntries(Array.from({ length: 5000 }, (_, i) => [`field${i}`, i]));
  for (const statement of [...(await statementOf(deep)), ...(await statementOf(wide))])
    assert.ok(statement.length <= 1024 && statement.includes('…'), statement);
});

for (const [version, { Mongoose }] of Object.entries({
  7: mongoose7,
  8: mongoose8,
  9: mongoose9,
})) {
  function modelOn(holder) {
    const schema = new (holder.base ?? holder).Schema(
      { _id: Number, name: String, next: { type: Number, ref: 'item' } },
      { autoCreate: false, autoIndex: false },
    );
    return holder.model('item', schema);
  }
  checkClient(`Mongoose ${version}`, {
    ...onMongo(
      async (given, id) =>
        (
          await (given.client ?? given).models.item
            .findOne({ name: `hunter${id}` })
            .session(given.session)
        ).name,
    ),
    open: (time) => modelOn(time(new Mongoose())).base.connect(url, POOL),
    end: (mongoose) => mongoose.disconnect(),
    inTransaction: inSession,
    fail: (mongoose) => mongoose.models.item.create({ _id: 1, name: 'hunter' }),
  });

  test(`Mongoose ${version}: populate, and queries that wait for a connection to open`, async (t) => {
    for (const make of [
      () => timeClient(new Mongoose()).createConnection(),
      () => timeClient(new Mongoose().createConnection()),
    ]) {
      const connection = make();
      t.after(() => connection.close());
      const Item = modelOn(connection);
      const jobs = Promise.all(
        [1, 2, 3].map((id) => jobOf(() => Item.findById(id).populate('next').exec())),
      );
      await sleep(20);
      const opener = await jobOf(() => connection.openUri(url).then(() => sleep(100)));
      assert.deepEqual(statementsOf(opener.timers), []);
      for (const { result, timers } of await jobs) {
        assert.equal(result.next.name, `hunter${result.id * 1 + 1}`);
        assert.deepEqual(statementsOf(timers), [
          'find items {"_id":"?"}',
          'find items {"_id":{"$in":"?"}}',
        ]);
      }
    }
  });
}

test('TypeORM on MongoDB', async (t) => {
  const Item = new EntitySchema({
    name: 'items',
    columns: { _id: { type: Number, primary: true, objectId: true }, name: { type: String } },
  });
  const source = await timeClient(
    new DataSource({ type: 'mongodb', url, entities: [Item] }),
  ).initialize();
  t.after(() => source.destroy());
  const { timers } = await jobOf(() => source.getRepository(Item).findBy({ name: 'hunter1' }));
  assert.deepEqual(statementsOf(timers), ['find items {"name":"?"}']);
});

test('driver 4 is refused', () => {
  assert.throws(() => timeClient(new mongodb4.MongoClient(url)), /mongodb 5 and later/);
});

test('Mongoose 5 is called unsupported by the preload, the page and the check', async (t) => {
  const source = `
    const mongoose = require('mongoose5');
    const server = require('node:http').createServer(async (req, res) => {
      await mongoose.connect('${url}', { useUnifiedTopology: true, useNewUrlParser: true });
      res.end(String(await mongoose.connection.collection('items').countDocuments()));
    }).listen(0, '127.0.0.1', async () => {
      const { port } = server.address();
      const count = await (await fetch('http://127.0.0.1:' + port)).text();
      console.log(count + ' items, port ' + port + '.');
      if (process.env.REQSTATS_CHECK) process.exit();
    });`;
  const words = /ersion 3\.\d+\.\d+ of mongodb is not supported.*Mongoose 7/;
  const app = project(t, 'test/system', { 'app.cjs': source }, ['app.cjs']);
  const checked = await app.check();
  const run = startNode(t, [CLI, 'run', '--', process.execPath, app.path('app.cjs')]);
  const [, link] = await run.printed(/See (http\S+)/);
  await run.printed(/100 items/);
  const { notices } = await readerOf(link).data((data) => data.notices.length > 0);
  run.child.kill();
  for (const text of [checked.stderr, (await run.exited).stderr, notices[0].text]) {
    assert.match(text, words);
    assert.doesNotMatch(text, /TypeError|mocked|timing MongoDB/);
  }
  assert.equal(checked.code, 2);
});

test('a rejection that nobody handles is still reported as unhandled, once', async (t) => {
  const { stdout, stderr } = await runScript(
    t,
    `import { track } from 'reqstats'; import { timeClient } from 'reqstats/clients';
    let count = 0;
    process.on('unhandledRejection', () => ++count === 3 && setTimeout(() => { console.log(count); process.exit(); }, 300));
    for (const name of ['mongodb5', 'mongodb6', 'mongodb']) {
      const client = await timeClient(new (await import(name)).MongoClient('${url}')).connect();
      track({ write() {} }, 'job', () => void client.db().command({ nope: 1 }));
    }
    setTimeout(() => process.exit(), 10_000);`,
    { cwd: new URL('.', import.meta.url) },
  );
  assert.equal(stdout, '3\n', stderr);
});
