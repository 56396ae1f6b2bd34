// restify replaces `writeHead` on Node's own prototype, for every server of the process.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { send } from '../support/common.js';
import { appFolder, COUNT, READY, startApp } from '../support/preload.js';

test("a stray request to the sink's port gets a 404, and a restify app lives on", async (t) => {
  const cwd = appFolder(t, 'test/ecosystem', {
    // restify 11 loads spdy, which needs a binding that Node 24 no longer has.
    'app.cjs': `require.cache[require.resolve('spdy')] = { exports: {}, loaded: true };
      const server = require('restify').createServer();
      server.get('/', (req, res, next) => { res.send('ok'); next(); });
      server.server.listen(0, '127.0.0.1', ${READY});`,
  });
  const app = await startApp(t, ['-r', 'reqstats/register', 'app.cjs'], { cwd });
  await app.printed(/See http/);
  assert.equal((await send(`${app.pagesUrl}/favicon.ico`)).status, 404);
  assert.equal((await send(`${app.pagesUrl}/metrics`, { method: 'POST' })).status, 405);
  assert.equal((await send(app.url)).status, 200);
  assert.equal((await app.page(1)).total(COUNT), 1);
});
