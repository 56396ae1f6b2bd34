// Each kind of sink at the end of a process, also where its back end is in trouble.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { readCsv, zipkinServer } from '../support/back-ends.js';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { freePort, listen, runScript, sleep, tempFolder, until } from '../support/common.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { onGoogle } from '../support/otlp-sink.js';
import { DURATION, startStoppable } from '../support/stopping.js';

const EXITS = 'serve(); end = () => process.exit();';
const DRAINS = "serve(); process.on('SIGTERM', () => server.close(() => process.exit()));";
/** Gives the sink a moment to get its credentials, which it asks for as it opens. */
const STARTUP_MS = 1500;

/** For a test of the deadline itself. */
const IN_A_SECOND = { NODE_OPTIONS: undefined };

async function reportsAfter(t, source, sink, stop = (app) => app.begin('/end'), env = {}) {
  const app = await startStoppable(t, 'the preload', source, sink, env);
  await app.requests(19);
  await stop(app);
  return (await app.ending()).reports;
}

describe('requests that finish after SIGTERM reach Google, though points must be 5 s apart', {
  concurrency: 2,
}, () => {
  async function drain(app, hasExported) {
    await app.requests(19);
    await until(hasExported);
    await app.begin('/slow');
    app.child.kill();
    assert.deepEqual((await app.ending()).reports, []);
  }

  test('stackdriver', async (t) => {
    const service = await CloudMonitoring.start(t);
    const sink = `stackdriver://my-project?emulator=${service.emulator}&intervalMs=5000`;
    await drain(await startStoppable(t, 'the preload', DRAINS, sink), () => service.writes.length);
    assert.deepEqual(
      [service.total(`${DURATION}_seconds`), service.writes.length, service.refusals],
      [20, 2, []],
    );
  });

  test('otlp', async (t) => {
    onGoogle(t, { 'instance/region': 'projects/1/regions/europe-west1' });
    const receiver = await otlpReceiver(t);
    const sink = `otlp:${receiver.url}?auth=google&intervalMs=5000`;
    await drain(await startStoppable(t, 'the preload', DRAINS, sink), () => receiver.points.length);
    const [first, last] = receiver.points.filter(({ name }) => name === DURATION);
    assert.deepEqual(
      [
        last.count,
        Number(last.end) - Number(first.end) >= 4.999e9,
        receiver.requests[1].headers.authorization,
      ],
      [20, true, 'Bearer t0ken'],
    );
  });
});

describe('process.exit', () => {
  test('zipkin gets the spans that waited', async (t) => {
    const server = await zipkinServer(t);
    const reports = await reportsAfter(t, EXITS, `zipkin:${server.url}`);
    assert.deepEqual([reports, server.spans.length], [[], 20]);
  });

  test('summary prints its table, and log its last entries', async (t) => {
    const source = `serve(); server.on('request', (req, res) => res.on('finish', () => process.exit()));`;
    const app = await startStoppable(t, 'the preload', source, 'summary: log:');
    await app.requests(1);
    const { stdout } = await app.exited;
    assert.match(stdout, /"status":200/);
    assert.match(stdout, /totals since start.*GET \(unmatched\)/s);
  });

  const LOST =
    /^reqstats SINK_FAILED: The process is ending, and (\d+) of its last records may be lost\. (.*) Await close\(sink\)/;
  const answering = (status, body) => (t) =>
    listen(t, (_req, res) => res.writeHead(status, { 'content-type': 'text/html' }).end(body));
  for (const [name, start, reason] of [
    ['hangs', (t) => listen(t, () => {}), /did not answer \(time ran out\)/],
    ['is down', async () => `http://127.0.0.1:${await freePort()}`, /ECONNREFUSED/],
    ['refuses', answering(401), /answered 401/],
    ['is a web page', answering(200, '<html>'), /web page/],
  ]) {
    test(`one line gives the loss if the collector ${name}, and the next sink still gets all`, async (t) => {
      const healthy = await otlpReceiver(t);
      const reports = await reportsAfter(
        t,
        EXITS,
        `otlp:${await start(t)} otlp:${healthy.url}`,
        undefined,
        name === 'hangs' && IN_A_SECOND,
      );
      const [, count, said] = LOST.exec(reports[0]);
      assert.deepEqual([reports.length, count, healthy.total(DURATION)], [1, '20', 20]);
      assert.match(said, reason);
    });
  }

  test('Cloud Monitoring refuses', async (t) => {
    const service = await CloudMonitoring.start(t);
    service.fail = () => ({ code: 7 });
    const sink = `stackdriver://my-project?emulator=${service.emulator}`;
    const stop = (app) => sleep(STARTUP_MS).then(() => app.begin('/end'));
    const reports = await reportsAfter(t, EXITS, sink, stop);
    assert.deepEqual(LOST.exec(reports[0]).slice(1), [
      '20',
      'Cloud Monitoring refused them with the gRPC code 7.',
    ]);
  });

  test('a write that has not finished is counted', async (t) => {
    const { stderr } = await runScript(
      t,
      `import { track } from 'reqstats';
      const sink = { write: () => new Promise(() => {}) };
      for (const _ of [1, 2, 3]) track(sink, 'a', () => {});
      process.exit();`,
    );
    assert.deepEqual(LOST.exec(stderr).slice(1), ['3', "The sink's write() has not finished."]);
  });

  test('a thread that is blocked is given up, with a line', async (t) => {
    // The parent prepares for the end once its own event loop has heard from the thread.
    const source = `if (!threads.isMainThread) serve(); else {
      new threads.Worker(__filename);
      const before = process.listenerCount('exit');
      setInterval(() => process.listenerCount('exit') > before && say('heard'), 20);
    }`;
    const stop = async (app) => {
      await app.printed(/heard/);
      await app.begin('/block');
      app.child.kill();
    };
    const reports = await reportsAfter(
      t,
      source,
      `otlp:${(await otlpReceiver(t)).url}`,
      stop,
      IN_A_SECOND,
    );
    assert.match(reports.join(), /^reqstats SINK_FAILED: A worker thread did not answer/);
  });
});

describe('signals', () => {
  test("a collector that hangs does not hold up the app's handlers", async (t) => {
    let isCalled = false;
    const url = await listen(t, () => {
      isCalled = true;
    });
    const source = `serve(); process.on('SIGTERM', () => {
      setTimeout(() => process.exit(1), 1500).unref();
      server.close(() => { say('cleaned up'); process.on('SIGUSR2', () => process.exit()); setInterval(() => {}, 1000); say('ready'); });
    });`;
    const app = await startStoppable(t, 'the preload', source, `otlp:${url}`, IN_A_SECOND);
    await app.requests(1);
    app.child.kill();
    await app.printed(/ready/);
    assert.equal(isCalled, false);
    app.child.kill('SIGUSR2');
    const { seen, reports } = await app.ending();
    assert.deepEqual([seen, reports.length], [[0, null, 'cleaned up\nready\n'], 1]);
  });

  test('csv gets its rows before an unhandled signal ends the process', async (t) => {
    const path = join(tempFolder(t), 'rows.csv');
    const reports = await reportsAfter(t, 'serve();', `csv:${path}`, (app) => app.child.kill());
    assert.deepEqual([reports, readCsv(path).length], [[], 19]);
  });

  for (const [sink, before] of [
    ['log:', 3],
    ['null:', 3],
    ['prometheus:', 3],
    ['otlp://127.0.0.1:1', 0],
  ]) {
    test(`with nothing to flush in ${sink}, SIGTERM ends a process whose loop is blocked`, async (t) => {
      const config = sink === 'prometheus:' ? `prometheus://:${await freePort()}` : sink;
      const app = await startStoppable(t, 'the preload', 'serve();', config);
      await app.requests(before);
      await app.begin('/block');
      app.child.kill();
      await until(() => app.child.signalCode === 'SIGTERM');
    });
  }

  test('an event that only has the name of a signal ends nothing', async (t) => {
    const source = `serve(); end = () => { process.emit('SIGTERM', 'SIGTERM'); setTimeout(() => server.close(), 50); };`;
    const app = await startStoppable(
      t,
      'the preload',
      source,
      `otlp:${(await otlpReceiver(t)).url}`,
    );
    await app.requests(1);
    await app.begin('/end');
    assert.deepEqual((await app.ending()).seen.slice(0, 2), [0, null]);
  });
});
