// The check judges the requests that a test hands to its app with no server.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { project } from '../support/check.js';

const LOOP = `async () => {
  for (const id of [1, 2, 3]) {
    await null;
    startCall({ system: 'mysql', statement: 'SELECT a FROM t WHERE id = ' + id }).finish();
  }
  return 'done';
}`;
const HONO = `const app = new Hono().use((c, next) => next()).get('/users/:id', async (c) => c.text(await loop()));
  Promise.resolve(app.request('/users/7')).then((res) => res.text()).then(console.log);`;

for (const [name, file, source, title] of [
  ["Hono's app.request()", 'app.mjs', `import { Hono } from 'hono'; ${HONO}`, 'GET /users/:id'],
  [
    "Hono's app.request(), from CommonJS",
    'app.cjs',
    `const { Hono } = require('hono'); ${HONO}`,
    'GET /users/:id',
  ],
  [
    "hapi's inject()",
    'app.cjs',
    `const server = require('@hapi/hapi').server();
    server.route({ method: 'GET', path: '/users/{id}', handler: loop });
    server.inject('/users/7').then(({ result }) => console.log(result));`,
    'GET /users/{id}',
  ],
])
  test(name, async (t) => {
    const clients = file.endsWith('mjs')
      ? "import { startCall } from 'reqstats/clients';"
      : "const { startCall } = require('reqstats/clients');";
    const files = {
      [file]: `${clients} const loop = ${LOOP}; ${source}`,
      'package.json': '{ "dependencies": { "hono": "*" } }',
    };
    const { code, stdout, stderr } = await project(t, 'test/hosts', files, [file]).check();
    assert.deepEqual(
      [code, stdout, /^N\+1 in (.*): /m.exec(stderr)?.[1]],
      [1, 'done\n', title],
      stderr,
    );
  });
