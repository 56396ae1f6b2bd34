import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gauge, increment, time } from 'reqstats';
import { prometheus } from 'reqstats/sinks';
import { until } from '../support/common.js';
import { adapters, serve } from '../support/frameworks.js';
import { scrape } from '../support/scrape.js';

async function seriesOf(t, framework) {
  const define = (root) => {
    const members = framework.router();
    members.get('/', () => increment('lists'));
    members.get('/:id', () => time('db', () => increment('views', { plan: 'pro' })));
    root.mount('/teams/:team', members);
    root.on('post', '/jobs', () => gauge('queued', 3));
    root.get('/broken', () => {
      throw new RangeError('no');
    });
  };
  const app = await serve(t, framework, define, {
    sink: prometheus(),
    timeRequests: true,
    errorLabel: true,
    perRequest: ['db'],
    labels: { app: 'shop' },
  });
  const traffic = ['/teams/a', '/teams/b/', '/teams/a/1?x=1', '/teams/b/2', '/broken', '/none'];
  for (const path of traffic) await app.get(path);
  await app.get('/jobs', { method: 'POST' });
  await app.get('/teams/a/1', { method: 'HEAD' });
  const page = await until(async () => {
    const now = await scrape(app.url);
    return now.total('http_server_request_duration_seconds_count') === 8 && now;
  });
  return page.text
    .split('\n')
    .filter((line) => /^(?!#|process|nodejs)\w/.test(line) && !/_seconds_(sum|bucket)/.test(line))
    .sort();
}

test('the same traffic gives the same series on every adapter', async (t) => {
  const [first, ...others] = adapters;
  const expected = await seriesOf(t, first);
  assert.ok(expected.includes('lists_total{app="shop",http_route="/teams/:team"} 2'));
  assert.ok(expected.some((line) => /"\/broken".*error_type="RangeError"/.test(line)));
  for (const framework of others)
    assert.deepEqual(await seriesOf(t, framework), expected, framework.name);
});
