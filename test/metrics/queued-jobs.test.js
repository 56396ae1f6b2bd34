import assert from 'node:assert/strict';
import { test } from 'node:test';
import { flush, traceHeaders, track } from 'reqstats';
import { memory, prometheus } from 'reqstats/sinks';
import { collectErrors } from '../support/common.js';
import { onExpress, serve } from '../support/frameworks.js';
import { pageOf } from '../support/scrape.js';

const WAIT = 'job.queue.duration';

async function jobWith(options) {
  const [sink, { onError, errors }] = [memory(), collectErrors()];
  assert.equal(
    track(sink, 'mail', () => 'sent', { ...options, onError }),
    'sent',
  );
  await flush(sink);
  const [record] = sink.records;
  return { record, errors, wait: record.timers.find(({ name }) => name === WAIT) };
}

test('a job carries on the trace of the request that queued it, however its broker keeps headers', async (t) => {
  const app = await serve(t, onExpress, (router) => router.get('/', () => traceHeaders()));
  const { traceparent } = JSON.parse((await app.get('/')).text);
  const [, traceId, spanId] = traceparent.split('-');
  for (const headers of [
    { traceparent },
    { TraceParent: Buffer.from(traceparent) },
    new Headers({ traceparent }),
    new Map([['traceparent', traceparent]]),
  ]) {
    const { trace } = (await jobWith({ headers })).record;
    assert.deepEqual([trace.traceId, trace.parentSpanId], [traceId, spanId]);
  }
});

test('headers that are no use start a trace of its own', async () => {
  const hostile = new Proxy({}, { has: () => assert.fail('broken') });
  for (const headers of [
    null,
    'text',
    7,
    [],
    [1],
    { traceparent: 'x' },
    { traceparent: null },
    hostile,
  ]) {
    const { record, errors } = await jobWith({ headers });
    assert.deepEqual([record.trace?.parentSpanId, errors], [undefined, []]);
  }
});

test("the wait is recorded, and is no part of the job's own time", async (t) => {
  for (const queuedAt of [Date.now() - 90_000, new Date(Date.now() - 90_000)]) {
    const { record, wait } = await jobWith({ queuedAt });
    assert.ok(wait.durationMs >= 90_000 && wait.durationMs < 100_000, `${wait.durationMs}`);
    assert.ok(record.durationMs < 10_000);
  }
  const sink = prometheus();
  track(sink, 'mail', () => {}, { queuedAt: Date.now() - 90_000 });
  await flush(sink);
  const page = await pageOf(t, sink);
  const upTo = (le) => page.total('job_queue_duration_seconds_bucket', { http_route: 'mail', le });
  assert.deepEqual([upTo('60'), upTo('300')], [0, 1]);
});

test('a clock that is a little ahead gives no wait, and a time that cannot be is reported', async () => {
  const ahead = await jobWith({ queuedAt: Date.now() + 3000 });
  assert.deepEqual([ahead.wait.durationMs, ahead.errors], [0, []]);
  for (const queuedAt of [
    Date.now() + 60_000,
    Date.now() / 1000,
    Number.NaN,
    new Date('x'),
    '2026',
    null,
  ]) {
    const { wait, errors } = await jobWith({ queuedAt });
    assert.deepEqual([wait, errors.map(({ code }) => code)], [undefined, ['ILLEGAL_VALUE']]);
  }
});
