import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { inspector } from 'reqstats/sinks';
import { freePort, send, startNode } from '../support/common.js';
import { startExample } from '../support/examples.js';
import { frameworks, serve } from '../support/frameworks.js';
import { launchChromium } from '../support/programs.js';

let browser;
before(async () => {
  browser = await launchChromium();
});
after(() => browser?.close());

/** Any console error, and any request to another origin, fails the test. */
async function open(link) {
  const page = await browser.newPage();
  const faults = [];
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'request',
    (request) =>
      new URL(request.url()).origin !== new URL(link).origin && faults.push(request.url()),
  );
  await page.goto(link);
  return { page, finish: () => page.close().then(() => assert.deepEqual(faults, [])) };
}

test("the demo's N+1, slow upstream and failure show with no timer written", async (t) => {
  const demo = startNode(t, ['examples/demo.js'], { env: { PORT: await freePort() } });
  const [link] = await demo.printed(/http:\S+token=\S+/);
  await demo.printed(/Listening/);
  const { page, finish } = await open(link);
  await page.locator('tr', { hasText: '/reports/sales' }).getByText('GET 127.0.0.1').waitFor();
  await page.locator('tr', { hasText: 'N+1' }).getByRole('link').click();
  await page
    .locator('tr', { hasText: 'N+1: up to 12' })
    .getByText('SELECT * FROM products WHERE id = ?')
    .waitFor();
  await page.goto(new URL('#/requests/failed', page.url()).href);
  await page.getByRole('link', { name: '/checkout' }).first().click();
  await page.getByText(/at checkout .*demo\.js/).waitFor();
  await finish();
  demo.child.kill('SIGINT');
  assert.equal((await demo.exited).code, 0);
});

test("an example's link leads by keyboard to the slow timer, a waterfall and the N+1", async (t) => {
  const demo = await startExample(t, 'express', 'inspector:', { env: { PORT: await freePort() } });
  const [link] = await demo.printed(/http:\S+token=\S+/);
  for (const path of ['reports/sales', 'orders']) await send(`${demo.url}/api/${path}`);
  const { page, finish } = await open(link);
  assert.ok(!page.url().includes('token'));
  const slowest = page.locator('tbody tr').first();
  await slowest.filter({ hasText: 'rates.fetch' }).getByRole('link').press('Enter');
  await page.locator('tr.hottest', { hasText: 'rates.fetch' }).waitFor();
  await page.locator('tbody').getByRole('link').first().press('Enter');
  await page.getByText(/^Waterfall, 0 to/).waitFor();
  const width = async (name) =>
    (await page.locator('tr', { hasText: name }).locator('.bar').boundingBox()).width;
  assert.ok((await width('rates.fetch')) > 2 * (await width('db.query')));
  await page.reload();
  await page.getByText(/^Waterfall, 0 to/).waitFor();

  await page.getByRole('link', { name: 'Routes' }).click();
  await page.locator('tr', { hasText: 'N+1' }).getByRole('link').click();
  await page.getByText('N+1: up to 12 calls in one request').waitFor();
  for (const name of ['Requests', 'Running now', 'Process']) {
    await page.getByRole('navigation', { name: 'Views' }).getByRole('link', { name }).click();
    await page.getByRole('heading', { level: 1, name }).waitFor();
  }
  await finish();
  demo.child.kill('SIGINT');
  assert.equal((await demo.exited).code, 0);
});

test('it starts empty, updates live, sorts, and pauses', async (t) => {
  const app = await startExample(t, 'koa', 'inspector:?token=secret');
  const { page, finish } = await open(`${app.url}/_reqstats/?token=secret`);
  await page.getByText('No requests yet').waitFor();
  await send(`${app.url}/api/reports/sales`);
  for (const count of ['1', '2']) {
    await send(`${app.url}/api/products/1`);
    await page
      .locator('tr', { hasText: '/api/products/:id' })
      .getByRole('cell', { name: count, exact: true })
      .waitFor();
  }
  const first = page.locator('tbody tr').first();
  await first.getByText('/api/reports/sales').waitFor();
  await page.locator('thead').getByRole('link', { name: 'Requests' }).click();
  await first.getByText('/api/products/:id').waitFor();

  await page.getByRole('button', { name: 'Pause' }).click();
  await page.getByRole('status').getByText('Paused').waitFor();
  await send(`${app.url}/api/orders`);
  await page.getByRole('button', { name: 'Resume' }).click();
  await page.getByRole('status').getByText('Live').waitFor();
  assert.equal(await page.locator('tbody tr').count(), 2);
  await finish();
});

test('markup stays text on the page and in the SVG', async (t) => {
  const markup = '<img src=x onerror=alert(1)></text><script>alert(1)</script>';
  const app = await serve(
    t,
    frameworks[1],
    (router) =>
      router.get('/', ({ bag }) => {
        bag.setRoute(markup);
        bag.time('db', () => {}, { markup });
        bag.annotate({ [markup]: markup });
      }),
    { sink: inspector({ token: 'secret' }) },
  );
  await app.get('/');
  const { page, finish } = await open(`${app.url}/_reqstats?token=secret#/requests`);
  await page.getByRole('link', { name: markup }).click();
  await page.getByText(`markup=${markup}`).waitFor();
  assert.equal(await page.locator('body img, body script').count(), 0);
  const svg = await page
    .getByRole('link', { name: 'Waterfall as SVG' })
    .evaluate(async ({ href }) => {
      const parsed = new DOMParser().parseFromString(
        await (await fetch(href)).text(),
        'image/svg+xml',
      );
      return [
        parsed.querySelector('title').textContent,
        parsed.querySelectorAll('img, script, parsererror').length,
      ];
    });
  assert.deepEqual(svg, [`GET ${markup} 200`, 0]);
  await finish();
});

test("the browser's performance API has the Server-Timing entries", async (t) => {
  const app = await serve(
    t,
    frameworks[3],
    (router) =>
      router.get('/', ({ bag }) => {
        for (let i = 0; i < 2; i++) bag.time('db/read', () => {});
      }),
    { serverTiming: true },
  );
  const { page } = await open(app.url);
  const entries = await page.evaluate(() =>
    performance.getEntriesByType('navigation')[0].serverTiming.map((entry) => entry.toJSON()),
  );
  assert.deepEqual(
    entries.map(({ name, description }) => [name, description]),
    [
      ['total', ''],
      ['db-read', 'db/read x2'],
    ],
  );
  assert.ok(entries[0].duration > 0);
});
