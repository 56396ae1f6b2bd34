import assert from 'node:assert/strict';
import { test } from 'node:test';
import { flush } from 'reqstats';
import { fanout, memory, prometheus } from 'reqstats/sinks';
import { until } from '../support/common.js';
import { adapters, serve } from '../support/frameworks.js';
import { scrape } from '../support/scrape.js';

function handler({ bag }) {
  bag.increment('n');
  bag.observe('rows', 3);
  bag.gauge('level', 1);
  bag.time('work', () => {});
}

for (const framework of adapters) {
  test(`${framework.name}: methodLabel tells GET from POST on all but gauges, in totals and in records`, async (t) => {
    const kept = memory();
    const sink = fanout(prometheus(), kept);
    const app = await serve(t, framework, (router) => router.on('all', '/orders', handler), {
      sink,
      methodLabel: true,
    });
    for (const method of ['GET', 'GET', 'POST']) await app.get('/orders', { method });
    await until(() => flush(sink).then(() => kept.records.length === 3), 'three records');
    const page = await scrape(app.url);
    for (const name of ['n_total', 'rows_count', 'work_seconds_count']) {
      const counts = ['GET', 'POST'].map((method) =>
        page.total(name, { http_request_method: method }),
      );
      assert.deepEqual(counts, [2, 1], name);
    }
    assert.deepEqual(page.find('level')[0].labels, {});
    const { counters, timers } = kept.records[2];
    assert.deepEqual(
      [counters[0], timers[0]].map(({ labels }) => labels.http_request_method),
      ['POST', 'POST'],
    );
  });
}
