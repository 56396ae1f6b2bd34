// Each way to get a client is timed: clusters, duplicates, pools and replicas.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import Redis from 'ioredis';
import Redis5 from 'ioredis5';
import Valkey from 'iovalkey';
import mysql from 'mysql2/promise';
import redis from 'redis';
import redis4 from 'redis4';
import { timeClient } from 'reqstats/clients';
import { DB, jobOf, named, poolWaits } from '../support/jobs.js';
import { startMariaDb, startRedis, startRedisCluster } from '../support/servers.js';
import { endingsOf, fileScope } from './client-table.js';

const file = fileScope();
const [ports, port, mysqlUrl] = await Promise.all([
  startRedisCluster(file, Redis),
  startRedis(file),
  startMariaDb(file),
]);
const url = `redis://127.0.0.1:${port}`;
const root = `redis://127.0.0.1:${ports[0]}`;
const nodes = ports.map((each) => new Redis(each, '127.0.0.1'));
for (const node of nodes) node.on('error', () => {});
test.after(() => nodes.map((node) => node.disconnect()));
const endings = (timers) => endingsOf(timers).map((each) => each.join(' ').trim());

async function opened(t, client, options) {
  timeClient(client, options);
  if (!client.options?.retryStrategy && !client.isCluster) await client.connect();
  t.after(() => (client.destroy ?? client.disconnect).call(client));
  return client;
}

/** Hands the slot of a key that does not exist to another node, behind the clients' backs. */
async function moveSlotOf(key) {
  const slot = await nodes[0].cluster('KEYSLOT', key);
  const owns = await Promise.all(
    nodes.map((node) =>
      node.get(key).then(
        () => true,
        () => false,
      ),
    ),
  );
  const next = nodes[(owns.indexOf(true) + 1) % 3];
  const id = await next.cluster('MYID');
  await next.cluster('SETSLOT', slot, 'IMPORTING', await nodes[owns.indexOf(true)].cluster('MYID'));
  for (const node of new Set([next, ...nodes])) await node.cluster('SETSLOT', slot, 'NODE', id);
}

for (const [name, make] of Object.entries({
  'ioredis 6': () => new Redis.Cluster([root]),
  'ioredis 5': () => new Redis5.Cluster([root]),
  'ioredis with automatic pipelines': () =>
    new Redis.Cluster([root], { enableAutoPipelining: true }),
  iovalkey: () => new Valkey.Cluster([root]),
  'node-redis': () => redis.createCluster({ rootNodes: [{ url: root }] }),
  'node-redis 4': () => redis4.createCluster({ rootNodes: [{ url: root }] }),
})) {
  test(`a cluster of ${name}: 50 requests at once each have their own calls`, async (t) => {
    const cluster = await opened(t, make());
    const jobs = Array.from({ length: 50 }, (_, i) =>
      jobOf(async () => {
        await cluster.set(`key${i}`, `hunter${i}`);
        return i % 2 ? cluster.get(`key${i}`) : undefined;
      }),
    );
    for (const [i, { result, timers }] of (await Promise.all(jobs)).entries()) {
      assert.equal(result, i % 2 ? `hunter${i}` : undefined);
      assert.deepEqual(endings(timers), i % 2 ? ['SET ok', 'GET ok'] : ['SET ok']);
    }
  });

  test(`a cluster of ${name}: a redirect is no error, a wrong command is one, and transactions count`, async (t) => {
    const cluster = await opened(t, make());
    await cluster.set('text', 'a');
    await moveSlotOf(name);
    const moved = await jobOf(() => cluster.get(name));
    assert.equal(moved.result, null);
    assert.ok(endings(moved.timers).includes('GET ok'));
    assert.deepEqual(
      moved.timers.filter(({ outcome }) => outcome !== 'ok'),
      [],
    );
    const { timers } = await jobOf(async () => {
      await assert.rejects(cluster.incr('text'));
      await cluster.multi().get('text').exec();
    });
    assert.deepEqual([endings(timers)[0], endings(timers).at(-1)], ['INCR error ERR', 'EXEC ok']);
  });
}

for (const [name, make, derive] of [
  ['a duplicate of ioredis', () => new Redis(url), 'duplicate'],
  ['a duplicate of node-redis', () => redis.createClient({ url }), 'duplicate'],
  ['a duplicate of node-redis 4', () => redis4.createClient({ url }), 'duplicate'],
  ['a pool made by node-redis', () => redis.createClient({ url }), 'createPool'],
]) {
  test(`${name} has its maker's labels, until it gets its own`, async (t) => {
    const made = (await opened(t, make(), { labels: { db: 'maker' } }))[derive]();
    if (!name.endsWith('ioredis')) await made.connect();
    t.after(() => (made.destroy ?? made.disconnect).call(made));
    const labels = async () =>
      named((await jobOf(() => made.get('a'))).timers, DB).map(({ labels }) => labels.db);
    assert.deepEqual(await labels(), ['maker']);
    timeClient(made, { labels: { db: 'own' } });
    assert.deepEqual(await labels(), ['own']);
  });
}

test('node-redis with several databases is timed, also on one that is added later', async (t) => {
  const { client, controller } = redis.createMultiDbClient({ databases: [{ options: { url } }] });
  await opened(t, client);
  assert.deepEqual(endings((await jobOf(() => client.get('a'))).timers), ['GET ok']);
  await controller.setActiveDatabase(
    await controller.addDatabase({ options: { url, database: 1 } }),
  );
  assert.deepEqual(endings((await jobOf(() => client.get('a'))).timers), ['GET ok']);
});

for (const [name, library] of Object.entries({ 'node-redis': redis, 'node-redis 4': redis4 })) {
  test(`${name}: a pipeline in which one command fails has one error`, async (t) => {
    const client = await opened(t, library.createClient({ url }));
    const { timers } = await jobOf(() =>
      assert.rejects(client.multi().set('text', 'a').incr('text').get('text').execAsPipeline()),
    );
    assert.deepEqual(endings(timers), ['PIPELINE error ERR']);
  });
}

test('a pool cluster of mysql2 is timed in each of its pools', async (t) => {
  const cluster = mysql.createPoolCluster();
  cluster.add('first', { uri: mysqlUrl });
  timeClient(cluster);
  cluster.add('later', { uri: mysqlUrl });
  t.after(() => cluster.end());
  const { timers } = await jobOf(async () => {
    await cluster.of('first').query('select 1');
    const connection = await cluster.getConnection('later');
    await connection.execute('select 2');
    connection.release();
  });
  assert.deepEqual([endings(timers), poolWaits(timers).length], [['SELECT ok', 'SELECT ok'], 2]);
});
