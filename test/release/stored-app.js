// Prints log entries and appends to a CSV file, with the release that it is given. The files in
// stored/ came from: node test/release/stored-app.js reqstats-first <name>.csv > <name>.jsonl
import { once } from 'node:events';
import express from 'express';

const [release, path] = process.argv.slice(2);
const [core, { metrics }, { csv, fanout, log }] = await Promise.all(
  ['', '/express', '/sinks'].map((entry) => import(release + entry)),
);
const sink = fanout(log(), csv({ path }));
const server = express()
  .use(metrics(sink, { timeRequests: true, labels: { app: 'shop' } }))
  .get('/users/:id', async (_req, res) => {
    core.label({ tenant: 'Zoë; "=1+1"' });
    core.annotate({ userId: 42, cart: { items: [1, null] } });
    core.increment('views', 2.5, { plan: 'pro' });
    core.gauge('depth', -1, { queue: 'mail' });
    core.observe('rows', 7);
    await core.time('db', async () => core.startTimer('parse').finish({ outcome: 'miss' }));
    core.startTimer('forgotten');
    res.on('close', () => core.increment('late')).end();
  })
  .post('/pay', () => core.time('charge', () => Promise.reject(new RangeError('no'))))
  .use((_error, _req, res, _next) => res.sendStatus(500))
  .listen(0, '127.0.0.1');
await once(server, 'listening');
const headers = { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`, connection: 'close' };
for (const [method, url] of [
  ['GET', '/users/7'],
  ['POST', '/pay'],
  ['GET', '/none'],
]) {
  await (
    await fetch(`http://127.0.0.1:${server.address().port}${url}`, { method, headers })
  ).text();
  await core.flush(sink);
}
await once(server.close(), 'close');
core.track(sink, '=nightly', (bag) => bag.stage('load'));
await core.close(sink);
