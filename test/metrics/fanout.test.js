// A mount delivers straight to the sinks of a fanout.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { close, flush, track } from 'reqstats';
import { fanout, memory, prometheus } from 'reqstats/sinks';
import { collectErrors, sleep } from '../support/common.js';
import { onExpress, serve } from '../support/frameworks.js';
import { pageOf } from '../support/scrape.js';

for (const [runsOn, closed] of [
  ['a sink', 'its fanout'],
  ['its fanout', 'a sink'],
]) {
  test(`closing ${closed} waits for a job on ${runsOn}`, async () => {
    const [kept, { onError, codes }] = [memory(), collectErrors()];
    const sinks = { 'a sink': kept, 'its fanout': fanout(kept, memory()) };
    track(sinks[runsOn], 'job', (bag) => sleep(30).then(() => bag.increment('n')), { onError });
    await close(sinks[closed]);
    assert.deepEqual([kept.records.map(({ counters }) => counters.length), codes()], [[1], []]);
  });
}

test('a fanout of sinks that keep totals makes no record, and so uses up no id', async (t) => {
  const [a, b, kept] = [prometheus(), prometheus({ path: '/b' }), memory()];
  const both = fanout(a, b);
  for (const each of [kept, both, both, kept]) track(each, 'job', (bag) => bag.increment('n'));
  await Promise.all([flush(both), flush(kept)]);
  const [first, second] = kept.records.map(({ id }) => Number(id.split('-').at(-1)));
  assert.deepEqual([second - first, (await pageOf(t, a)).total('n_total')], [1, 2]);
  assert.match(await b.registry.metrics(), /^n_total\S+ 2$/m);
});

test("a fanout's write that the app replaces gets the records, and its sinks still see open requests", async (t) => {
  const totals = prometheus();
  const sink = fanout(totals);
  const { write } = sink;
  sink.write = (records) => write(records.filter(({ route }) => route !== '/private'));
  const active = async () => String((await pageOf(t, totals)).total('http_server_active_requests'));
  const app = await serve(
    t,
    onExpress,
    (router) => {
      router.get('/private', active);
      router.get('/public', active);
    },
    { sink, timeRequests: true },
  );
  assert.deepEqual([(await app.get('/private')).text, (await app.get('/public')).text], ['1', '1']);
  await close(sink);
  const counted = (await pageOf(t, totals)).find('http_server_request_duration_seconds_count');
  assert.deepEqual(
    counted.map(({ labels }) => labels.http_route),
    ['/public'],
  );
});
