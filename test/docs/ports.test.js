// A port that two tests both get makes one of them talk to the other's app.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { startNode } from '../support/common.js';

const TAKER = `
  import { freePort } from './test/support/common.js';
  const ports = [];
  for (let i = 0; i < 40; i++) ports.push(await freePort());
  console.log(JSON.stringify(ports));
  setInterval(() => {}, 1000);`;

test('a port that a test was given, and the next, go to no other test and to no listen(0)', async (t) => {
  const takers = [1, 2, 3].map(() => startNode(t, ['--input-type=module', '-e', TAKER]));
  const lists = await Promise.all(takers.map(({ printed }) => printed(/\[.*\]/)));
  const given = new Set(
    lists.flatMap(([list]) => JSON.parse(list)).flatMap((port) => [port, port + 1]),
  );
  assert.equal(given.size, 3 * 40 * 2);
  for (let i = 0; i < 1000; i++) {
    const server = createServer();
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address();
    await once(server.close(), 'close');
    assert.ok(!given.has(port), `listen(0) got ${port}`);
  }
});
