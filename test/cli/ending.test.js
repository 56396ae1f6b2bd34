// However a process ends, it ends as it does without reqstats, and its last numbers arrive.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { send, until } from '../support/common.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { DURATION, STARTS, startStoppable } from '../support/stopping.js';

const toProcess = (signal) => (app) => app.child.kill(signal);
const toGroup = (signal) => (app) => app.signalGroup(signal);
const byItself = (app) => app.begin('/end');
const duringRequest = (stop) => async (app) => {
  const { status } = await app.begin('/slow');
  stop(app);
  assert.equal(await status, 200);
};

/** A second signal would be heard, and would cut the request in flight. */
const GRACEFUL = `
  let isStopping = false;
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => {
    say(signal + ' heard by ' + process.listenerCount(signal));
    if (isStopping) process.exit(9);
    isStopping = true;
    server.close(() => process.exit(5));
  });
  serve();`;
const CLUSTER = `
  if (cluster.isWorker) serve(() => {});
  else {
    let ready = 0;
    for (const _ of [1, 2]) cluster.fork();
    cluster.on('listening', (_, { port }) => ++ready === 2 && say('port ' + port + '.'));
  }`;
const inThread = (parent = '', own = '') => `
  if (!threads.isMainThread) {
    end = () => { ${own || "threads.parentPort.postMessage('')"} };
    serve();
  } else {
    const thread = new threads.Worker(__filename).on('exit', (code) => say('thread ' + code));
    thread.on('message', () => { ${parent} });
    // A parent learns of a thread's numbers shortly after its first request, and then wraps this method.
    const poll = setInterval(() => Object.hasOwn(thread, 'terminate') && (console.error('heard from the thread'), clearInterval(poll)), 10).unref();
  }`;

/** By way: the app's source, what stops it, and how many requests that adds to the first 20. */
const WAYS = {
  ...Object.fromEntries(
    ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR2'].map((signal) => [
      `an unhandled ${signal}`,
      ['serve();', toProcess(signal), 0],
    ]),
  ),
  'an unhandled SIGTERM to the group': ['serve();', toGroup('SIGTERM'), 0],
  'a graceful SIGTERM': [GRACEFUL, duringRequest(toProcess('SIGTERM')), 1],
  'a graceful SIGTERM to the group': [GRACEFUL, duringRequest(toGroup('SIGTERM')), 1],
  'a graceful SIGINT to the group': [GRACEFUL, duringRequest(toGroup('SIGINT')), 1],
  'a handler that exits at once': [
    "serve(); process.on('SIGTERM', () => process.exit(4));",
    toProcess('SIGTERM'),
    0,
  ],
  'a late handler that raises the signal again once the loop is empty': [
    `serve(); server.once('request', () => setTimeout(() => {
      process.prependOnceListener('SIGTERM', () => server.close(() => { process.kill(process.pid); say('alive'); }));
      say('handled');
    }, 20));`,
    (app) => app.printed(/handled/).then(() => app.child.kill()),
    0,
  ],
  'process.exit': [
    "serve(); process.on('exit', (code) => say('exit ' + code)); end = () => process.exit(3);",
    byItself,
    1,
  ],
  'process.exit with a request open': [
    'serve(); end = () => process.exit();',
    (app) => app.begin('/open').then(() => byItself(app)),
    2,
  ],
  'an uncaught exception': ["serve(); end = () => { throw new Error('no'); };", byItself, 1],
  'a natural end': ['serve(); end = () => { server.close(); process.exitCode = 6; };', byItself, 1],
  "SIGTERM to a cluster's primary": [CLUSTER, toProcess('SIGTERM'), 0],
  "SIGTERM to a cluster's group": [CLUSTER, toGroup('SIGTERM'), 0],
  'SIGTERM, with the server in a thread': [inThread(), toProcess('SIGTERM'), 0],
  "process.exit in the thread's parent": [inThread('process.exit(7);'), byItself, 1],
  'process.exit in the thread': [inThread('', 'process.exit(8);'), byItself, 1],
  'the termination of the thread': [inThread('thread.terminate();'), byItself, 1],
  'the termination of the thread, and process.exit at once': [
    inThread('thread.terminate(); process.exit(0);'),
    byItself,
    1,
  ],
};

const [ALONE, ...WITH_US] = Object.keys(STARTS);

// The ways take turns at the starts. With ALL=1, each way gets every start.
for (const [i, [way, [source, stop, more]]] of Object.entries(WAYS).entries()) {
  for (const how of process.env.ALL ? WITH_US : [WITH_US[i % WITH_US.length]])
    test(`${way}, with ${how}`, async (t) => {
      const receiver = await otlpReceiver(t);
      async function endingWith(start) {
        const app = await startStoppable(
          t,
          start,
          source,
          `otlp:${receiver.url}?temporality=delta`,
        );
        await app.requests(20);
        if (source.includes('new threads.Worker') && start !== ALONE)
          await app.printed(/heard from the thread/);
        await stop(app);
        return app.ending();
      }
      const [{ seen }, ours] = await Promise.all([ALONE, how].map(endingWith));
      assert.deepEqual([ours, receiver.total(DURATION)], [{ seen, reports: [] }, 20 + more]);
    });
}

for (const [name, stop] of Object.entries({
  group: toGroup('SIGTERM'),
  command: toProcess('SIGTERM'),
})) {
  test(`a cluster under reqstats run whose ${name} is stopped during load counts every request`, async (t) => {
    const receiver = await otlpReceiver(t);
    const source = `${CLUSTER}
      server?.on('request', () => say('reached'));`;
    const app = await startStoppable(
      t,
      'reqstats run',
      source,
      `otlp:${receiver.url}?temporality=delta`,
    );
    let answered = 0;
    const load = async () => {
      // A connection that the primary handed to a worker that has gone is never answered.
      const get = () => send(app.url, { signal: AbortSignal.timeout(2000) }).catch(() => false);
      while (await get()) answered++;
    };
    const loads = Array.from({ length: 16 }, load);
    await until(() => answered >= 500);
    stop(app);
    const { seen, reports } = await app.ending();
    await Promise.all(loads);
    const reached = seen[2].match(/reached/g).length;
    assert.deepEqual([reports, receiver.total(DURATION)], [[], reached]);
    assert.ok(reached >= answered);
  });
}

describe('what the end cuts off', () => {
  test('a request is closed by the server, and a job and a call are unfinished', async (t) => {
    const receiver = await otlpReceiver(t);
    const source = `serve(); end = () => {
      const { time, track } = require('reqstats');
      const sink = require('reqstats/sinks').createSink(process.env.METRICS_SINK);
      track(sink, 'nightly', () => time('step', () => process.exit()));
    };`;
    const app = await startStoppable(t, 'the middleware', source, `otlp:${receiver.url}`);
    await app.begin('/open');
    await app.begin('/end');
    assert.deepEqual((await app.ending()).reports, []);
    assert.deepEqual(
      [
        receiver.total(DURATION, { 'error.type': 'server_closed' }),
        receiver.total('job.duration', { outcome: 'unfinished' }),
        receiver.total('step', { outcome: 'unfinished' }),
      ],
      [1, 1, 1],
    );
  });
});
