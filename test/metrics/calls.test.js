import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import pg from 'pg';
import { background, close, flush, time, track } from 'reqstats';
import { timeClient } from 'reqstats/clients';
import { fanout, log, memory, prometheus, summary, zipkin } from 'reqstats/sinks';
import { WebSocket, WebSocketServer } from 'ws';
import { listen, runScript, send, sleep, sum, until } from '../support/common.js';
import { onExpress, serve } from '../support/frameworks.js';
import { HTTP_CLIENTS } from '../support/http-clients.js';
import { HTTP, jobOf, named } from '../support/jobs.js';
import { upstream } from '../support/upstream.js';

const calls = (fn) => jobOf(fn, { timeCalls: true });
const endings = (timers) =>
  timers.map(({ outcome, labels }) => [
    outcome,
    labels.http_response_status_code,
    labels.error_type,
  ]);

const CLIENTS = Object.fromEntries(
  Object.entries(HTTP_CLIENTS).map(([name, { get }]) => [name, get]),
);

for (const [name, get] of Object.entries(CLIENTS)) {
  test(`${name}: a call ends with its body, under its parent, and keeps no query`, async (t) => {
    const url = await upstream(t);
    const { timers } = await calls(() => time('outer', () => get(`${url}/body/80?token=hunter`)));
    const [outer, call, ...rest] = timers;
    assert.deepEqual(
      [call.name, call.parentId, call.details, rest],
      [HTTP, outer.id, { path: '/body/80', port: Number(new URL(url).port) }, []],
    );
    assert.deepEqual(call.labels, {
      http_route: 'job',
      outcome: 'ok',
      http_request_method: 'GET',
      server_address: '127.0.0.1',
      http_response_status_code: '200',
    });
    assert.ok(call.durationMs >= 75);
    assert.ok(Math.abs(outer.durationMs - call.durationMs - outer.selfMs) < 0.001);
  });
}

test('a body that nobody reads is timed to its headers, and the rest is self time', async (t) => {
  const url = await upstream(t);
  const { timers, record, result } = await calls(async () => {
    const held = [
      await fetch(`${url}/endless`),
      (await once(http.get(`${url}/endless`), 'response'))[0],
    ];
    await time('work', () => sleep(100));
    await sleep(100);
    return held;
  });
  result[1].destroy();
  assert.deepEqual(endings(named(timers, HTTP)), Array(2).fill(['ok', '200', undefined]));
  for (const { startMs, durationMs } of named(timers, HTTP))
    assert.ok(startMs + durationMs <= timers[2].startMs);
  assert.ok(
    Math.abs(record.durationMs - record.selfMs - sum(timers, (timer) => timer.durationMs)) < 0.001,
  );
});

test('self time leaves out bodies that overlap, once', async (t) => {
  const url = await upstream(t);
  const { timers, record } = await calls(() =>
    Promise.all(
      [
        [0, 120],
        [20, 30],
        [100, 80],
        [260, 20],
      ].map(async ([after, ms]) => {
        await sleep(after);
        await CLIENTS.fetch(`${url}/body/${ms}`);
      }),
    ),
  );
  let [covered, upTo] = [0, 0];
  for (const { startMs, durationMs } of timers) {
    covered += Math.max(startMs + durationMs - Math.max(startMs, upTo), 0);
    upTo = Math.max(upTo, startMs + durationMs);
  }
  assert.ok(Math.abs(record.durationMs - covered - record.selfMs) < 0.001);
});

test('a call that outlasts its request comes late, and close waits for it', async (t) => {
  const url = await listen(t, (_, res) => setTimeout(() => res.write('a'), 100));
  const sink = memory();
  await track(sink, 'job', async () => void fetch(url), { timeCalls: true });
  await close(sink);
  assert.deepEqual(
    sink.records.map(({ part, timers }) => [part, timers[0].name, timers[0].outcome]),
    [
      ['main', 'job.duration', 'ok'],
      ['late', HTTP, 'ok'],
    ],
  );
});

test("a WebSocket's handshake is a call, and its connection is not", async (t) => {
  const server = http.createServer();
  new WebSocketServer({ server });
  const url = await listen(t, server);
  const { timers, result } = await calls(async () => {
    const socket = new WebSocket(url.replace('http', 'ws'));
    await once(socket, 'open');
    await sleep(5);
    return socket;
  });
  result.terminate();
  assert.deepEqual(endings(timers), [['ok', '101', undefined]]);
});

test('credentials are never kept, also in a request to a proxy', async (t) => {
  const url = await upstream(t);
  const { timers } = await calls(async () => {
    await send(url.replace('//', '//ann:hunter@'), { method: 'PURGE' });
    await send(url, { path: 'http://ann:hunter@localhost/a?hunter#hunter' });
  });
  assert.deepEqual(
    timers.map(({ details, labels }) => [labels.http_request_method, details.path]),
    [
      ['_OTHER', '/'],
      ['GET', '/a'],
    ],
  );
  assert.doesNotMatch(JSON.stringify(timers), /hunter/);
});

test('only a mount that asks for calls gets them', async (t) => {
  const url = await upstream(t);
  const framework = onExpress;
  const other = memory();
  const app = await serve(t, framework, (router) => router.get('/', () => CLIENTS.fetch(url)), {
    timeCalls: true,
    before: [framework.metrics(other)],
  });
  assert.equal((await app.recordOf('/')).timers.length, 1);
  await flush(other);
  assert.deepEqual(other.records[0].timers, []);
  assert.deepEqual((await jobOf(() => CLIENTS.fetch(url))).timers, []);
  assert.throws(
    () => framework.metrics(other, { timeCalls: true, ambient: false }),
    /needs ambient/,
  );
});

test('with the option off nothing is subscribed; an unread body ends after a minute, or when collected', async (t) => {
  const url = await upstream(t);
  const { stdout, stderr } = await runScript(
    t,
    `import { hasSubscribers } from 'node:diagnostics_channel';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { background, flush, track } from 'reqstats';
    const sink = { write: (records) => records.flatMap((r) => r.timers).forEach((timer) =>
      timer.id && console.log(timer.details.path, timer.outcome, timer.durationMs < 500)) };
    const subscribed = () => ['undici:request:create', 'http.client.request.start'].map(hasSubscribers).join();
    track(sink, 'job', () => console.log(subscribed()));
    background(sink, { timeCalls: true, reportEveryMs: 20 });
    console.log(subscribed());
    globalThis.held = await fetch('${url}/endless/held');
    await fetch('${url}/endless/dropped');
    await sleep(600);
    for (let i = 0; i < 5; i++) await sleep(20, gc());
    await flush(sink);
    console.log('a minute on');
    const now = performance.now.bind(performance);
    performance.now = () => now() + 60_000;
    await sleep(200);
    process.exit();`,
    { flags: ['--expose-gc'] },
  );
  const lines = stdout.trim().split('\n');
  assert.deepEqual(lines.slice(0, 2), ['false,false', 'true,true'], stderr);
  assert.deepEqual(lines.slice(2).sort(), [
    '/endless/dropped ok true',
    '/endless/held ok true',
    'a minute on',
  ]);
  assert.ok(lines.indexOf('a minute on') < lines.indexOf('/endless/held ok true'));
});

async function closedPg() {
  const client = new pg.Client({ host: '127.0.0.1' });
  await client.end();
  return timeClient(client);
}

test('log and zipkin name calls, and write paths and errors only when asked', async (t) => {
  const [url, db] = [await upstream(t), await closedPg()];
  for (const include of [undefined, ['path'], ['error']]) {
    const [entries, spans] = [[], []];
    const collector = await listen(t, async (req, res) => {
      spans.push(...JSON.parse(Buffer.concat(await req.toArray())));
      res.end();
    });
    const sink = fanout(
      log({ include, logger: { info: (entry) => entries.push(entry) } }),
      zipkin({ url: collector, include }),
    );
    const app = await serve(
      t,
      onExpress,
      (router) =>
        router.get('/:id', async ({ bag }) => {
          await CLIENTS.fetch(`${url}/outgoing`);
          await db.query('SELECT a FROM t WHERE id = 5').catch(() => {});
          bag.time('own', (timer) => timer.annotate({ path: 'mine' }));
          throw new RangeError('hunter');
        }),
      { sink, timeCalls: true },
    );
    await app.get('/incoming');
    await until(() => flush(sink).then(() => spans.length > 0));
    assert.deepEqual(
      spans.map(({ name, kind, remoteEndpoint }) => [name, kind, remoteEndpoint?.serviceName]),
      [
        ['get /:id', 'SERVER', undefined],
        ['get 127.0.0.1', 'CLIENT', '127.0.0.1'],
        ['select a from t where id = ?', 'CLIENT', 'postgresql'],
        ['own', undefined, undefined],
      ],
    );
    for (const text of [entries, spans].map((each) => JSON.stringify(each))) {
      const shown = ['/incoming', '/outgoing', 'hunter', 'mine', 'WHERE id = ?'].map((word) =>
        text.includes(word),
      );
      assert.deepEqual(shown, [
        include?.[0] === 'path',
        include?.[0] === 'path',
        include?.[0] === 'error',
        true,
        true,
      ]);
    }
  }
  assert.throws(
    () => log({ include: ['stack'] }),
    /include must be a list, each item one of path, error/,
  );
});

test('the summary lists calls by statement and host, and a scrape has neither statement nor path', async (t) => {
  const [url, db] = [await upstream(t), await closedPg()];
  let text = '';
  const scraped = prometheus();
  const stream = new PassThrough().on('data', (piece) => {
    text += piece;
  });
  const sink = fanout(scraped, summary({ stream }));
  await track(
    sink,
    'job',
    async () => {
      await CLIENTS.fetch(`${url}/outgoing`);
      for (const sql of [
        'SELECT a FROM t WHERE id = 1',
        'SELECT a FROM t WHERE id = 2',
        'SELECT b',
      ])
        await db.query(sql).catch(() => {});
    },
    { timeCalls: true },
  );
  await close(sink);
  for (const line of [
    / GET 127\.0\.0\.1 +1 /,
    / SELECT a FROM t WHERE id = \? +2 /,
    / SELECT b +1 /,
  ])
    assert.match(text, line);
  const page = await scraped.registry.metrics();
  assert.match(
    page,
    /db_client_operation_duration_seconds_bucket\{.*db_operation_name="SELECT",le="0.001"/,
  );
  assert.doesNotMatch(page, /FROM|outgoing"/);
});

test("in the background, calls are kept at close, and a sink's own pushes are not timed", async (t) => {
  const url = await upstream(t);
  const [sink, spans] = [memory(), zipkin({ url })];
  background(sink, { timeCalls: true });
  const held = await fetch(`${url}/endless`);
  await track(spans, 'job', () => flush(spans), { timeCalls: true });
  await close(spans);
  await close(sink);
  await held.body.cancel();
  assert.deepEqual(
    sink.records.flatMap(({ timers }) => timers.map(({ details }) => details.path)),
    ['/endless'],
  );
});
