// What expires, and what that makes room for.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { flush, track } from 'reqstats';
import { prometheus } from 'reqstats/sinks';
import { until } from '../support/common.js';
import { pageOf } from '../support/scrape.js';

const run = (sink, job) => track(sink, 'job', job, { onError() {} });

test("a busy series that was folded gets its labels back once other metrics' series expire", async (t) => {
  const sink = prometheus({ maxTotalSeries: 5, seriesTtlMs: 300 });
  run(sink, () => {});
  run(sink, (bag) => [1, 2, 3, 4].map((id) => bag.increment('idle', { id })));
  const busy = async () => {
    run(sink, (bag) => bag.increment('busy', { plan: 'pro' }));
    await flush(sink);
    return sink.registry.metrics();
  };
  assert.match(await busy(), /^busy_total.*overflow="true"/m);
  await until(async () => /^busy_total.*plan="pro"/m.test(await busy()), 'its labels', 3000);
  assert.equal((await pageOf(t, sink)).total('idle_total'), undefined);
});

test('an initial gauge never expires, where another does', async (t) => {
  const describe = { depth: { type: 'gauge', initial: [{ queue: 'mail' }] } };
  const sink = prometheus({ gaugeTtlMs: 20, describe });
  run(sink, (bag) => bag.gauge('depth', 5, { queue: 'sms' }));
  await flush(sink);
  await until(async () => !(await sink.registry.metrics()).includes('sms'));
  assert.equal((await pageOf(t, sink)).total('depth', { queue: 'mail' }), 0);
});
