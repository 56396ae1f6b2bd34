import assert from 'node:assert/strict';
import { test } from 'node:test';
import pino from 'pino';
import { close, track } from 'reqstats';
import { log } from 'reqstats/sinks';
import { runScript, sleep, startNode } from '../support/common.js';
import { onExpress, serve } from '../support/frameworks.js';
import { RECORD } from '../support/stored-record.js';

function pinoInto(lines) {
  return pino(
    { level: 'debug', base: null, timestamp: false },
    { write: (line) => lines.push(JSON.parse(line)) },
  );
}

test('format 1, which users have stored, stays as it is', () => {
  const lines = [];
  log({ logger: pinoInto(lines), level: 'debug' }).write([RECORD]);
  const parse = {
    name: 'parse',
    id: 2,
    parentId: 1,
    startMs: 2,
    durationMs: 3,
    outcome: 'ok',
    labels: {},
    children: [],
  };
  assert.deepEqual(lines, [
    {
      level: 20,
      msg: 'GET /users/:id 200 12.3 ms',
      reqstats: 1,
      id: 'a1-01',
      part: 'main',
      kind: 'request',
      route: '/users/:id',
      method: 'GET',
      status: 200,
      aborted: false,
      startedAt: '2026-01-02T03:04:05.006Z',
      durationMs: 12.346,
      traceId: 'a'.repeat(32),
      spanId: 'b'.repeat(16),
      labels: { app: 'shop' },
      details: { userId: 42 },
      counters: [{ name: 'views', value: 2, labels: { plan: 'pro' } }],
      gauges: [{ name: 'level', value: -1.5, labels: {} }],
      observations: [{ name: 'rows', value: 7, labels: {} }],
      timers: [
        {
          name: 'db',
          id: 1,
          parentId: null,
          startMs: 1,
          durationMs: 10,
          outcome: 'error',
          labels: {},
          children: [parse],
        },
      ],
    },
  ]);
});

test('slowerThanMs logs only slow work', async () => {
  const lines = [];
  const sink = log({ logger: pinoInto(lines), slowerThanMs: 200 });
  track(sink, 'quick', () => {});
  await track(sink, 'slow', () => sleep(220));
  await close(sink);
  assert.deepEqual(
    lines.map(({ route }) => route),
    ['slow'],
  );
});

test('a very deep timer tree is logged whole', async () => {
  const lines = [];
  const sink = log({ logger: pinoInto(lines) });
  track(sink, 'deep', (bag) => {
    for (let i = 0, timer = bag; i < 8000; i++) timer = timer.startTimer('t');
  });
  await close(sink);
  assert.equal(JSON.stringify(lines).match(/"name":"t"/g).length, 8000);
});

test('a level that the logger lacks throws at set-up', () => {
  assert.throws(() => log({ logger: pino(), level: 'verbose' }), {
    code: 'INVALID_CONFIG',
    message: /"verbose"/,
  });
});

const IMPORTS =
  "import { close, track } from 'reqstats'; import { log } from 'reqstats/sinks'; const sink = log();";

test('with no logger it prints JSON lines, in which escapes stay text', async (t) => {
  const text = '\x1b[2J\x9b\n\u2028';
  const { stdout } = await runScript(
    t,
    `${IMPORTS} track(sink, ${JSON.stringify(text)}, () => {});`,
  );
  const { level, time, route } = JSON.parse(stdout);
  assert.deepEqual([level, Number.isNaN(Date.parse(time)), route], ['info', false, text]);
  assert.match(stdout, /^[ -~]+\n$/);
});

test('a reader that stalls or goes away is reported, and the process goes on', async (t) => {
  const source = `${IMPORTS}
    for (let i = 0; i < 30_000; i++) track(sink, 'job', () => {});
    await close(sink);
    console.error('done');`;
  const app = startNode(t, ['--input-type=module', '-e', source]);
  app.child.stdout.pause();
  await app.printed(/queue is full/);
  app.child.stdout.destroy();
  const { code, stderr } = await app.exited;
  assert.equal(code, 0);
  assert.match(stderr, /could not go to stdout.*done/s);
});

test('on Cloud Run a line gains severity, message and the trace', async (t) => {
  const source = `import { log } from 'reqstats/sinks'; log({ level: 'warn' }).write([${JSON.stringify(RECORD)}]);`;
  const fieldsWith = async (env) => {
    const entry = JSON.parse((await runScript(t, source, { env })).stdout);
    return [entry.severity, entry.message === entry.msg, entry['logging.googleapis.com/trace']];
  };
  const { traceId } = RECORD.trace;
  assert.deepEqual(
    [
      await fieldsWith({ K_SERVICE: 'shop', GOOGLE_CLOUD_PROJECT: 'p' }),
      await fieldsWith({ K_SERVICE: 'shop' }),
      await fieldsWith({}),
    ],
    [
      ['WARNING', true, `projects/p/traces/${traceId}`],
      ['WARNING', true, traceId],
      [undefined, false, undefined],
    ],
  );
});

test('failed logs what the app got wrong at the level error, and leaves quick and healthy requests out', async (t) => {
  const lines = [];
  const sink = log({ logger: pinoInto(lines), failed: true, slowerThanMs: 60_000 });
  const refuse = (status) => () => Promise.reject(Object.assign(new Error('no'), { status }));
  const define = (router) => {
    router.get('/fine');
    router.get('/refused', refuse(400));
    router.get('/broken', refuse(503));
  };
  const app = await serve(t, onExpress, define, { sink });
  for (const path of ['/fine', '/refused', '/missing', '/broken']) await app.get(path);
  track(sink, 'fine', () => {});
  assert.throws(() => track(sink, 'mail', () => assert.fail('down')));
  await close(sink);
  assert.deepEqual(lines.map(({ level, route }) => [level, route]).sort(), [
    [50, '/broken'],
    [50, 'mail'],
  ]);
  assert.throws(
    () => log({ failed: true, logger: { info() {} } }),
    /no method for the level .error/,
  );
});

test("a failure on stdout has Cloud Logging's severity ERROR", async (t) => {
  const source = `
    import { close, track } from 'reqstats';
    import { createSink } from 'reqstats/sinks';
    const sink = createSink('log:?failed');
    track(sink, 'fine', () => {});
    await track(sink, 'mail', () => Promise.reject(new Error('down'))).catch(() => {});
    await close(sink);`;
  const { stdout } = await runScript(t, source, { env: { K_SERVICE: 'shop' } });
  const entries = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  assert.deepEqual(
    entries.map(({ level, severity }) => `${level} ${severity}`),
    ['info INFO', 'error ERROR'],
  );
});
