import assert from 'node:assert/strict';
import { test } from 'node:test';
import { adjustGauge, flush, increment, track } from 'reqstats';
import { prometheus } from 'reqstats/sinks';
import { skipPauses } from '../support/clock.js';
import { collectErrors } from '../support/common.js';
import { FAR_END_NAMES, startFarEnd } from '../support/far-ends.js';
import { pageOf } from '../support/scrape.js';

skipPauses();

for (const name of FAR_END_NAMES) {
  test(`${name}: rename, renameLabels and dropMetrics`, async (t) => {
    const { sink, total } = await startFarEnd(t, name, {
      prefix: 'shop',
      rename: { views: 'hits', db: 'shop.sql', sockets: 'connections' },
      renameLabels: { http_route: 'path', planName: 'tier', path: 'file' },
      dropMetrics: ['noise', 'job.duration', 'rooms', 'pool'],
      gauges: { pool: () => 1 },
    });
    const { onError, errors } = collectErrors();
    const record = (bag) => {
      bag.increment('views', { plan_name: 'pro', path: 'a.txt' });
      bag.time('db', () => bag.increment('noise'));
    };
    track(sink, 'job', record, { onError });
    adjustGauge('sockets', 2, { path: name });
    adjustGauge('rooms', 1);
    assert.deepEqual(
      [
        await total('counter', 'shop.hits', { path: 'job', tier: 'pro', file: 'a.txt' }),
        await total('timer', 'shop.sql', { path: 'job' }),
        await total('gauge', 'shop.connections', { file: name }),
        await total('counter', 'shop.noise'),
        await total('timer', 'shop.job.duration'),
        await total('gauge', 'shop.rooms'),
        await total('gauge', 'shop.pool'),
        (await total('counter', 'reqstats.dropped_measurements')) ?? 0,
        errors,
      ],
      [1, 1, 2, undefined, undefined, undefined, undefined, 0, []],
    );
  });
}

for (const name of FAR_END_NAMES) {
  test(`${name}: a name as a page shows it is reported once, with the recorded one`, async (t) => {
    const { sink, total } = await startFarEnd(t, name, {
      prefix: 'shop',
      dropMetrics: ['db_seconds', 'db.count'],
      rename: { shop_page_views_total: 'hits' },
    });
    const { onError, errors } = collectErrors();
    for (let i = 0; i < 2; i++)
      track(sink, 'job', (bag) => bag.time('db', () => bag.increment('page.views')), { onError });
    assert.equal(await total('timer', 'shop.db'), 2);
    assert.deepEqual(
      errors.map(({ message }) => message.match(/^\w+|"[^"]*"/g).join(' ')),
      ['rename "shop_page_views_total" "page.views"', 'dropMetrics "db_seconds" "db"'],
    );
  });
}

test('a folded series keeps its route under the new key', async (t) => {
  const sink = prometheus({ renameLabels: { http_route: 'path' }, maxSeries: 2 });
  for (let user = 0; user < 5; user++)
    track(sink, 'job', () => increment('n', { user }), { onError() {} });
  assert.equal((await pageOf(t, sink)).total('n_total', { path: 'job', overflow: 'true' }), 3);
});

test('two names for one, and illegal ones, throw at set-up', () => {
  for (const options of [
    { rename: { a: 'c', b: 'c' } },
    { rename: { a: 'b c' } },
    { renameLabels: { a: 'userId', b: 'user_id' } },
    { renameLabels: { a: 'le' } },
    { dropMetrics: ['reqstats.errors'] },
  ])
    assert.throws(() => prometheus(options), { code: 'INVALID_CONFIG' }, JSON.stringify(options));
});

test('a timer that is renamed to another unit is reported, and an observation is not', async () => {
  const sink = prometheus({ rename: { 'job.duration': 'job_duration_ms', lag: 'lag_ms' } });
  const { onError, errors } = collectErrors();
  for (const _ of [1, 2]) track(sink, 'job', (bag) => bag.observe('lag', 5), { onError });
  await flush(sink);
  assert.equal(errors.length, 1);
  assert.match(errors[0].message, /"job_duration_ms", but timers are always in seconds/);
});
