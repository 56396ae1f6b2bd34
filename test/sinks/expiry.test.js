// What expires, and what that makes room for.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { flush, track } from 'reqstats';
import { prometheus } from 'reqstats/sinks';
import { step } from '../support/clock.js';
import { pageOf } from '../support/scrape.js';

const run = (sink, job) => track(sink, 'job', job, { onError() {} });

test("a busy series that was folded gets its labels back once other metrics' series expire", async (t) => {
  const sink = prometheus({ maxTotalSeries: 5, seriesTtlMs: 60_000 });
  run(sink, () => {});
  run(sink, (bag) => [1, 2, 3, 4].map((id) => bag.increment('idle', { id })));
  const busy = async () => {
    run(sink, (bag) => bag.increment('busy', { plan: 'pro' }));
    await flush(sink);
    return sink.registry.metrics();
  };
  assert.match(await busy(), /^busy_total.*overflow="true"/m);
  for (const _ of [1, 2]) await step(40_000).then(busy);
  assert.match(await busy(), /^busy_total.*plan="pro"/m);
  assert.equal((await pageOf(t, sink)).total('idle_total'), undefined);
});

test('an initial gauge never expires, where another does', async (t) => {
  const describe = { depth: { type: 'gauge', initial: [{ queue: 'mail' }] } };
  const sink = prometheus({ gaugeTtlMs: 60_000, describe });
  run(sink, (bag) => bag.gauge('depth', 5, { queue: 'sms' }));
  await flush(sink);
  await step(61_000);
  assert.doesNotMatch(await sink.registry.metrics(), /sms/);
  assert.equal((await pageOf(t, sink)).total('depth', { queue: 'mail' }), 0);
});

/** Each has the options, the metric's type, the seconds for which it is idle, and whether it stays. */
for (const [options, type, seconds, stays] of [
  [{}, 'gauge', 86_400, true],
  [{ gaugeTtlMs: 60_000 }, 'gauge', 50, true],
  [{ gaugeTtlMs: 60_000 }, 'gauge', 70, false],
  [{ gaugeTtlMs: 60_000 }, 'increment', 70, true],
  ...['gauge', 'increment', 'observe'].flatMap((each) => [
    [{ seriesTtlMs: 60_000 }, each, 50, true],
    [{ seriesTtlMs: 60_000 }, each, 70, false],
  ]),
  [{ gaugeTtlMs: 600_000, seriesTtlMs: 60_000 }, 'gauge', 70, false],
])
  test(`with ${JSON.stringify(options)}, ${type} ${stays ? 'stays for' : 'is gone after'} ${seconds} s`, async () => {
    const sink = prometheus(options);
    run(sink, (bag) => bag[type]('probe', 1));
    await flush(sink);
    assert.match(await sink.registry.metrics(), /^probe/m);
    await step(seconds * 1000);
    assert.equal(/^probe/m.test(await sink.registry.metrics()), stays);
  });
