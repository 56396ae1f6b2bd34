// Judged by the strict parser of Prometheus' Python client, and by Prometheus itself.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import promClient from 'prom-client';
import { track } from 'reqstats';
import { prometheus } from 'reqstats/sinks';
import { send, start, sum } from '../support/common.js';
import { startPrometheus } from '../support/programs.js';
import { OPEN_METRICS, servePages } from '../support/scrape.js';

const PARSE = `
import json, sys
from prometheus_client.openmetrics.parser import text_string_to_metric_families as parse
print(json.dumps({s.name: s.value for f in parse(sys.stdin.read()) for s in f.samples}))`;

/** Each makes a page that is hard to say in OpenMetrics, and gives samples that Prometheus must get. */
const CASES = {
  'counters orders and orders.created': (bag) => {
    bag.increment('orders');
    bag.increment('orders.created', 2);
    return { orders_total: 1, orders_created_total: 2 };
  },
  'a counter beside a gauge or a timer with its derived names': (bag) => {
    bag.increment('orders');
    bag.gauge('orders_created', 2);
    bag.observe('rows', 1);
    bag.increment('rows.created', 3);
    return { orders_total: 1, orders_created: 2, rows_count: 1, rows_created_total: 3 };
  },
  "the app's jobs_total beside its jobs": (_bag, registers) => {
    new promClient.Counter({ name: 'jobs_total', help: 'h', registers }).inc(4);
    new promClient.Gauge({ name: 'jobs', help: 'h', registers }).set(5);
    return { jobs_total: 4, jobs: 5 };
  },
  'a negative observation': (bag) => {
    bag.observe('delta', -5);
    return { delta_sum: -5, delta_count: 1 };
  },
  "a negative bound, ours and the app's": (bag, registers) => {
    bag.observe('celsius', 3);
    new promClient.Histogram({ name: 'own', help: 'h', buckets: [-1, 1], registers }).observe(2);
    return { celsius_sum: 3, own_sum: 2 };
  },
};

test('every page is valid OpenMetrics, and Prometheus loses no series of it', async (t) => {
  const [jobs, expected] = [{}, []];
  for (const [i, [name, record]] of Object.entries(CASES).entries()) {
    const sink = prometheus({ describe: { celsius: { buckets: [-10, 0, 10] } } });
    expected.push(track(sink, 'job', (bag) => record(bag, [sink.registry])));
    jobs[i] = [await servePages(t, sink)];
    const { text, headers } = await send(`${jobs[i][0]}/metrics`, OPEN_METRICS);
    // Debian's own Python, which alone has Debian's packages.
    const { stdout, stderr } = await start(t, '/usr/bin/python3', ['-c', PARSE], { input: text })
      .exited;
    assert.deepEqual([stderr, headers['content-type'].includes('openmetrics')], ['', true], name);
    assert.equal(JSON.parse(stdout).job_duration_seconds_count, 1);
  }
  const { query, scraped } = await startPrometheus(t, jobs);
  await scraped();
  for (const [i, samples] of expected.entries()) {
    for (const [name, value] of Object.entries(samples))
      assert.equal(sum(await query(`${name}{job="${i}"}`)), value, name);
  }
});

test("Prometheus' authorization setting opens a page with a token", async (t) => {
  const urls = [await servePages(t, prometheus({ token: 's3cret' }))];
  const { query, scraped } = await startPrometheus(
    t,
    { shop: urls },
    { authorization: { credentials: 's3cret' } },
  );
  await scraped();
  assert.deepEqual(
    [
      (await query('reqstats_dropped_records_total')).length,
      (await send(`${urls[0]}/metrics`)).status,
    ],
    [1, 401],
  );
});
