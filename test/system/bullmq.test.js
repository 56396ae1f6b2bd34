import assert from 'node:assert/strict';
import { test } from 'node:test';
import pg from 'pg';
import { close } from 'reqstats';
import { timeClient } from 'reqstats/clients';
import { createSink, fanout, prometheus } from 'reqstats/sinks';
import { freePort, sleep, startNode, until } from '../support/common.js';
import { samplesOf } from '../support/docs.js';
import { onExpress, serve } from '../support/frameworks.js';
import { appFolder, CLI } from '../support/preload.js';
import { scrape } from '../support/scrape.js';
import { startJaeger, startPostgres, startRedis } from '../support/servers.js';

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';
const JOBS = 'job_duration_seconds_count';
const connectionTo = (port) => ({ host: '127.0.0.1', port });

test('the recipe makes one trace of a request and its job, which has its wait, its outcome and its query', async (t) => {
  const [jaeger, redisPort, connectionString] = await Promise.all(
    [startJaeger, startRedis, startPostgres].map((start) => start(t)),
  );
  const db = timeClient(new pg.Client({ connectionString }));
  await db.connect();
  const sink = fanout(createSink(`${jaeger.url}?serviceName=shop`), prometheus());
  const sendReceipt = (id) => db.query('select 1 / $1::int', [id]);
  globalThis.given = { sink, sendReceipt, connection: connectionTo(redisPort) };
  const folder = appFolder(t, 'test/system', {
    'mail.mjs': `const { sink, sendReceipt, connection } = given;\n${samplesOf('docs/jobs.md', 'js', 'BullMQ')[0]}`,
  });
  const { queue, worker, queueReceipt } = await import(`${folder}/mail.mjs`);
  const order = async ({ req }) => void (await queueReceipt(req.params.id));
  const app = await serve(t, onExpress, (router) => router.get('/orders/:id', order), { sink });

  await queue.pause();
  await app.get('/orders/1', { headers: { b3: `${TRACE_ID}-00f067aa0ba902b7-1` } });
  await app.get('/orders/0');
  await sleep(300);
  await queue.resume();
  const page = await until(async () => {
    const now = await scrape(app.url);
    return now.total(JOBS) === 2 && now;
  });
  await Promise.all([worker.close(), queue.close(), db.end(), close(sink)]);

  const ofJob = { http_route: 'mail/receipt' };
  assert.deepEqual(
    ['ok', 'error'].map((outcome) => page.total(JOBS, { ...ofJob, outcome })),
    [1, 1],
  );
  assert.equal(page.total('db_client_operation_duration_seconds_count', ofJob), 2);
  assert.ok(page.total('job_queue_duration_seconds_sum', ofJob) >= 0.59);
  const spans = await jaeger.spansOf(TRACE_ID, 4);
  const parentOf = ({ references: [parent] }) =>
    spans.find(({ spanID }) => spanID === parent.spanID)?.operationName;
  assert.deepEqual(spans.map((span) => `${parentOf(span)} > ${span.operationName}`).sort(), [
    'get /orders/:id > mail/receipt',
    'mail/receipt > job.queue.duration',
    'mail/receipt > select ? / $1::int',
    'undefined > get /orders/:id',
  ]);
});

test('with no code, a worker that serves no HTTP has its jobs, and a job that is put off has not failed', async (t) => {
  const [connection, port] = [connectionTo(await startRedis(t)), await freePort()];
  const cwd = appFolder(t, 'test/system', {
    'worker.mjs': `
      import { DelayedError, Queue, Worker } from 'bullmq';
      const connection = ${JSON.stringify(connection)};
      new Worker('mail', async (job, token) => {
        if (job.name === 'bounce') throw new RangeError('no such box');
        if (job.name === 'later' && job.attemptsStarted === 1) {
          await job.moveToDelayed(Date.now() + 50, token);
          throw new DelayedError();
        }
        return job.name;
      }, { connection }).on('completed', (job, result) => console.log('done ' + result + '.'));
      const queue = new Queue('mail', { connection });
      for (const name of ['receipt', 'order-17', 'order-18', 'later']) await queue.add(name, {});
      await queue.add('bounce', {}, { attempts: 3 });`,
  });
  const args = [
    CLI,
    'run',
    '--sink',
    `prometheus://:${port}`,
    '--',
    process.execPath,
    'worker.mjs',
  ];
  const app = startNode(t, args, { cwd, detached: true });
  t.after(() => process.kill(-app.child.pid, 'SIGKILL'));
  await app.printed(/done later\./);
  await app.printed(/reqstats: found BullMQ; timing ioredis/);
  const page = await until(async () => {
    const now = await scrape(`http://127.0.0.1:${port}`);
    return now.total(JOBS) === 8 && now;
  });
  assert.deepEqual(
    page
      .find(JOBS)
      .map(({ labels, value }) => `${labels.http_route} ${labels.outcome} ${value}`)
      .sort(),
    ['mail ok 2', 'mail/bounce error 3', 'mail/later ok 2', 'mail/receipt ok 1'],
  );
  assert.equal(page.total('job_queue_duration_seconds_count'), 5);
});
