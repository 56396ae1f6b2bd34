import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, before, test } from 'node:test';
import { inspector } from 'reqstats/sinks';
import { freePort, send } from '../support/common.js';
import { startExample } from '../support/examples.js';
import { onExpress, onKoa, serve } from '../support/frameworks.js';
import {
  EMPTY_VIEWS,
  eachLook,
  fullViews,
  openDemo,
  openEmpty,
  openStuck,
  STUCK_VIEWS,
  visit,
} from '../support/inspector-views.js';
import { faultsOfAccess, launchChromium, openPage } from './chromium.js';

let browser;
before(async () => {
  browser = await launchChromium();
});
after(() => browser?.close());

const open = (link) => openPage(browser, link);

test("the demo's faults are each within two clicks of the first view, with no timer written", async (t) => {
  const { page, finish } = await open(await openDemo(t));
  const source = readFileSync('examples/demo.ts', 'utf8').split('\n');
  /** Opens a problem's evidence, once it has this sentence and names the line that has this code. */
  async function follow(sentence, code) {
    await visit(page, '#/');
    const line = `examples/demo.ts:${source.findIndex((each) => each.includes(code)) + 1}`;
    const problem = page
      .getByRole('listitem')
      .filter({ hasText: sentence })
      .filter({ hasText: line });
    await problem.getByRole('link').press('Enter');
    await page.getByRole('heading', { level: 1, name: 'Problems' }).waitFor({ state: 'detached' });
  }
  await page.getByRole('button', { name: 'Measure' }).click();
  await follow(/POST \/login blocks the event loop .* in hashPassword/, 'function hashPassword');
  await page.locator('tr', { hasText: 'hashPassword' }).getByText('your code').waitFor();
  await page.locator('.flame').getByText('pbkdf2Sync').waitFor();
  await page
    .getByRole('slider', { name: /^Mean duration over time/ })
    .hover({ position: { x: 150, y: 50 } });
  await page.getByText(/\d:\d\d.* · mean /).waitFor();

  await follow(/POST \/checkout failed .* TypeError/, 'address.city');
  await page.getByText(/at checkout .*demo\.ts/).waitFor();
  await follow(/GET \/reports\/sales spends .* GET 127.0.0.1:\d+\/rates/, '/rates?base');
  await page
    .locator('tr.hottest')
    .getByText(/127.0.0.1:\d+\/rates/)
    .waitFor();
  await follow(/A pool is too small.* GET \/search waits/, 'searchDb.query');
  await page.getByText('Waiting for a connection').first().waitFor();

  await follow(/GET \/orders makes the same call up to 12 times/, '[[order.product]] =');
  const repeated = page.locator('tr', { hasText: 'N+1: up to 12' });
  await repeated.getByText('SELECT * FROM products WHERE id = ?').waitFor();
  await page.getByRole('link', { name: 'see the slowest' }).click();
  const calls = page.locator('tr', { hasText: 'FROM products' });
  const fold = calls.getByRole('button', { name: '12 calls' });
  await fold.waitFor();
  assert.deepEqual([await calls.count(), await calls.locator('.bar').count()], [1, 12]);
  await fold.press('Enter');
  await calls.nth(12).waitFor();

  await visit(page, '#/loop');
  await page.locator('tr', { hasText: '/login' }).getByText('blocks').waitFor();
  const download = page.waitForEvent('download');
  await page.getByRole('link', { name: 'Download the profile' }).click();
  assert.equal((await download).suggestedFilename(), 'profile.cpuprofile');
  await finish();
});

test('every view, full and empty, fits a phone and a desk, and axe finds nothing serious', async (t) => {
  const faults = [];
  for (const [link, viewsOf] of [
    [await openDemo(t), fullViews],
    [await openEmpty(t), () => EMPTY_VIEWS],
    [await openStuck(t), () => STUCK_VIEWS],
  ]) {
    const { page, finish } = await open(link);
    for (const [name, hash] of Object.entries(await viewsOf(page))) {
      await visit(page, hash);
      await eachLook(page, async (look) => {
        const found = await faultsOfAccess(page);
        faults.push(...found.map((fault) => `${name} ${look}: ${fault}`));
      });
    }
    await finish();
  }
  assert.deepEqual(faults, []);
});

test('search, period and order are in the address; Hold view holds one viewer; keep and reset work', async (t) => {
  const app = await startExample(t, 'express', 'inspector:?token=secret');
  const [{ page, finish }, other] = [
    await open(`${app.url}/_reqstats?token=secret#/routes`),
    await open(`${app.url}/_reqstats?token=secret#/routes`),
  ];
  await send(`${app.url}/api/products/2`);
  await page.getByRole('searchbox').pressSequentially('products/2');
  await page.getByRole('cell', { name: '/api/products/2' }).waitFor();
  await page.reload();
  await page.getByRole('cell', { name: '/api/products/2' }).waitFor();
  assert.equal(await page.getByRole('searchbox').inputValue(), 'products/2');
  await page.goBack();

  await page.getByRole('link', { name: 'Last minute' }).press('Enter');
  await page.getByRole('link', { name: 'p99' }).press('Enter');
  await page.locator('[aria-sort=descending]', { hasText: 'p99' }).waitFor();
  assert.match(page.url(), /#\/routes\?period=minute&sort=p99$/);
  await page.getByRole('button', { name: 'Hold view' }).press('Enter');
  await send(`${app.url}/api/orders`);
  await other.page.getByText('/api/orders').waitFor();
  await page.waitForTimeout(1200);
  assert.equal(await page.locator('tbody tr').count(), 1);
  await page.getByRole('button', { name: 'Update view' }).press('Enter');
  await page.getByRole('link', { name: '/api/orders' }).press('Enter');

  await page.getByRole('button', { name: 'Keep the next request' }).press('Enter');
  await page.getByRole('button', { name: 'Waiting for the next request' }).waitFor();
  await send(`${app.url}/api/orders`);
  await page.getByRole('heading', { name: 'Kept because someone asked' }).waitFor();
  await page.getByRole('link', { name: 'see the slowest' }).press('Enter');
  await page.getByText(/^Waterfall, 0 to/).waitFor();
  page.once('dialog', (dialog) => dialog.accept());
  await page.getByRole('button', { name: 'Reset' }).press('Enter');
  await other.page.getByText('No requests yet').waitFor();
  await page.waitForTimeout(1200);
  assert.ok(await page.getByText(/^Waterfall, 0 to/).isVisible());
  assert.equal(
    `${await page.title()} ${await page.locator('.brand').innerText()}`.match(/reqstats/g).length,
    2,
  );
  await Promise.all([finish(), other.finish()]);
});

test("an example's link leads by keyboard to the slow timer, a waterfall and the N+1", async (t) => {
  const demo = await startExample(t, 'express', 'inspector:', { env: { PORT: await freePort() } });
  const [link] = await demo.printed(/http:\S+token=\S+/);
  for (const path of ['reports/sales', 'orders']) await send(`${demo.url}/api/${path}`);
  const { page, finish } = await open(link);
  assert.ok(!page.url().includes('token'));
  await page.getByRole('link', { name: 'Routes' }).press('Enter');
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
  await send(`${app.url}/none`);
  await page.getByText('No problems found').waitFor();
  page.once('dialog', (dialog) => dialog.accept());
  await page.getByRole('button', { name: 'Reset' }).click();
  await page.getByText('No requests yet').waitFor();
  await page.getByRole('link', { name: 'Routes' }).click();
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

  await page.getByRole('button', { name: 'Stop recording' }).click();
  await page.getByRole('status').getByText('Stopped').waitFor();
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
    onExpress,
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
    onKoa,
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

test('markup in an error, a path and a statement stays text in every view', async (t) => {
  const markup = '<img src=x onerror=alert(1)>';
  const fail = ({ bag }) => {
    bag.setRoute(`/${markup}?#%`);
    const labels = { db_system_name: 'x', db_operation_name: 'y' };
    bag.time(
      'db.client.operation.duration',
      (timer) => timer.annotate({ statement: markup }),
      labels,
    );
    throw Object.assign(new Error(markup), { name: markup });
  };
  const app = await serve(t, onExpress, (router) => router.get('/:any', fail), {
    sink: inspector({ token: 'secret' }),
  });
  await app.get('/%3Cimg%3E');
  const { page, finish } = await open(`${app.url}/_reqstats?token=secret`);
  await page.getByRole('listitem').getByText(markup).waitFor();
  assert.equal(await page.locator('body img').count(), 0);
  for (const hash of ['#/routes', '#/failures', '#/timers', '#/requests', '#/search/onerror']) {
    await visit(page, hash);
    await page.locator('tbody').getByRole('link', { name: markup }).first().click();
    await page.getByRole('heading', { level: 1, name: markup }).waitFor();
    assert.equal(await page.locator('body img').count(), 0);
  }
  await finish();
});
