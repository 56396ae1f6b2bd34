// What is bounded for one request is bounded for the process too.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { close, track } from 'reqstats';
import { memory, prometheus } from 'reqstats/sinks';
import { collectErrors, runScript, send, until } from '../support/common.js';
import { onExpress, RAW, serve } from '../support/frameworks.js';
import { pageOf } from '../support/scrape.js';

for (const [what, sample, series] of [
  ['finished timers', "time('step', () => {})", 'step_seconds_count'],
  [
    'calls',
    "startCall({ system: 'a', statement: 'SELECT 1' }).finish()",
    'db_client_operation_duration_seconds_count',
  ],
  ['observations', "observe('size', i)", 'size_count'],
  ['timers that nobody finishes', "startTimer('step')", 'step_seconds_count'],
]) {
  test(`300 endless jobs with 2,000 ${what} each take less than 40 MB, and all are counted`, async (t) => {
    const source = `
      import { flush, observe, startTimer, time, track } from 'reqstats';
      import { startCall } from 'reqstats/clients';
      import { prometheus } from 'reqstats/sinks';
      const sink = prometheus();
      const used = async () => (await flush(sink), gc(), process.memoryUsage().heapUsed / 1e6);
      const before = await used();
      let resolve;
      const promise = new Promise((done) => (resolve = done));
      const jobs = Array.from({ length: 300 }, () => track(sink, 'job', async () => {
        for (let i = 0; i < 2000; i++) {
          ${sample};
          if (i % 100 === 0) await null;
        }
        await promise;
      }, { onError() {} }));
      await new Promise(setImmediate);
      const megabytes = (await used()) - before;
      resolve();
      await Promise.all(jobs);
      await flush(sink);
      const counts = (await sink.registry.metrics()).match(/(?<=^${series}\\S* )\\d+/gm);
      console.log(JSON.stringify([megabytes, counts.reduce((sum, each) => sum + Number(each), 0)]));`;
    const { stdout, stderr } = await runScript(t, source, { flags: ['--expose-gc'] });
    const [megabytes, count] = JSON.parse(stdout || assert.fail(stderr));
    assert.ok(megabytes < 40, `${megabytes} MB`);
    assert.equal(count, 600_000);
  });
}

test('streams that give way keep their skip and labels, and a short request beside them stays whole', async (t) => {
  const kept = memory();
  const streams = [];
  const stream = ({ bag, res }) => {
    res.writeHead(200, { 'content-type': 'text/event-stream' }).write('\n');
    for (let i = 0; i < 9000; i++) bag.time('step', () => {});
    streams.push(res);
    return RAW;
  };
  const app = await serve(
    t,
    onExpress,
    (router) => {
      router.get('/events', stream);
      router.get('/skipped', stream);
      router.get('/short', ({ bag }) => {
        for (let i = 0; i < 500; i++) bag.observe('size', i);
        bag.label({ late: 'yes' });
      });
    },
    { sink: kept, skip: (req) => req.path === '/skipped', labels: () => ({ tier: 'a' }) },
  );
  for (let i = 0; i < 24; i++)
    void send(app.url + (i % 2 ? '/events' : '/skipped')).catch(() => {});
  await until(() => streams.length === 24);
  await app.get('/short');
  for (const res of streams) res.end();
  await close(kept);
  const of = (route) => kept.records.filter((record) => record.route === route);
  const timers = of('/events').flatMap((record) => record.timers);
  assert.ok(of('/events').some(({ part }) => part === 'early'));
  assert.deepEqual(
    [
      timers.filter(({ labels }) => labels.tier === 'a').length,
      of('/skipped').length,
      of('/short').map(({ part, observations }) => [part, observations[0].labels.late]),
    ],
    [12 * 9000, 0, [['main', 'yes']]],
  );
});

test('timers that give way to the bound of the process are reported, and never thrown at another job', async (t) => {
  const [sink, { onError, codes }, ends] = [prometheus(), collectErrors(), []];
  for (let job = 0; job < 7; job++) {
    const leak = (bag) => {
      for (let i = 0; i < 8000; i++) bag.startTimer('step');
      return new Promise((resolve) => ends.push(resolve));
    };
    track(sink, 'job', leak, { onError, strict: true });
  }
  assert.deepEqual(codes(), ['LIMIT_EXCEEDED']);
  for (const end of ends) end();
  await close(sink);
  assert.equal((await pageOf(t, sink)).total('step_seconds_count'), 56_000);
});
