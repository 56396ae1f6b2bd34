// A person reads the inspector of an app that is not the demo: by mouse, by keyboard and on a phone.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { send, sleep } from '../support/common.js';
import { load, server, startHeld } from '../support/held.js';
import { visit } from '../support/inspector-views.js';
import { startPostgres } from '../support/servers.js';
import { faultsOfAccess, launchChromium, openPage } from './chromium.js';

let browser;
before(async () => {
  browser = await launchChromium();
});
after(() => browser?.close());

const LIBRARY = server(`
  const stats = require('reqstats');
  const { startCall } = require('reqstats/clients');
  const sink = require('reqstats/sinks').inspector({ port: 0 });
  app.use(require('reqstats/express').metrics(sink));
  stats.background(sink);
  stats.gauge('shelves.free', 41, { floor: 'attic' });
  const query = (ms) => new Promise((done) => {
    const call = startCall({ system: 'postgresql', statement: 'SELECT * FROM covers WHERE id = 1' });
    setTimeout(() => done(call.finish()), ms);
  });
  app.get('/loans/:genre', (req, res) => { stats.increment('loans', { genre: req.params.genre }); res.end(); });
  app.get('/covers', async (req, res) => { await Promise.all([200, 200, 200].map(query)); res.end(); });
  app.get('/shelf/:id', () => query(600_000));
  app.get('/gateway', (req, res) => res.sendStatus(502));
  for (let i = 0; i < 40; i++) app.get('/page' + i, (req, res) => res.end());`);

async function openLibrary(t, hash, options) {
  const app = await startHeld(t, ['app.cjs'], { 'app.cjs': LIBRARY }, { home: 'test/system' });
  return { app, ...(await openPage(browser, app.link + hash, options)) };
}
const firstCells = (page) => page.locator('tbody td:first-child').allInnerTexts();
const focused = (page) => page.evaluate(() => document.activeElement.textContent);

test('rows hold still under the pointer or the focus, and their values stay live', async (t) => {
  const { app, page, finish } = await openLibrary(t, '#/routes?sort=requests');
  const counted = async (path, more, total) => {
    await load(app.url + path, more);
    const row = page.locator('tr', { hasText: path });
    await row.getByRole('cell', { name: String(total), exact: true }).waitFor();
  };
  await counted('/page1', 5, 5);
  await counted('/page2', 3, 3);
  await page.getByRole('link', { name: '/page1' }).hover();
  await counted('/page2', 10, 13);
  await counted('/page3', 20, 20);
  assert.deepEqual(await firstCells(page), ['GET /page1', 'GET /page2', 'GET /page3']);

  await page.mouse.move(0, 0);
  await page.locator('tbody tr').first().getByText('/page3').waitFor();
  await page.locator('th').getByRole('link', { name: 'p99' }).focus();
  while ((await focused(page)) !== 'GET /page3') await page.keyboard.press('Tab');
  await counted('/page1', 30, 35);
  assert.deepEqual(
    [await firstCells(page), await focused(page)],
    [['GET /page3', 'GET /page2', 'GET /page1'], 'GET /page3'],
  );
  await finish();
});

test('Hold view outlasts a visit to a row, and Back returns to that row', async (t) => {
  const { app, page, finish } = await openLibrary(t, '#/routes?sort=title');
  for (let i = 0; i < 40; i++) await send(`${app.url}/page${i}`);
  await page.getByRole('link', { name: '/page39' }).waitFor();
  await page.getByRole('button', { name: 'Hold view' }).click();
  await send(`${app.url}/who`);
  const row = page.getByRole('link', { name: 'GET /page8', exact: true });
  await row.scrollIntoViewIfNeeded();
  const scrolled = await page.evaluate(() => scrollY);
  await row.press('Enter');
  await page.getByRole('heading', { level: 1, name: '/page8' }).waitFor();
  await page.waitForFunction(() => document.title.startsWith('GET /page8'));
  await page.goBack();
  await row.waitFor();
  await sleep(1200);
  assert.ok(scrolled > 500);
  assert.deepEqual(
    [await page.evaluate(() => scrollY), await focused(page), (await firstCells(page)).length],
    [scrolled, 'GET /page8', 40],
  );
  await finish();
});

test('the state is true and in sight, also under Hold view and far down the page', async (t) => {
  const { app, page } = await openLibrary(t, '#/requests');
  t.after(() => page.close());
  await load(`${app.url}/who`, 100);
  await page.locator('tbody tr').nth(99).waitFor();
  await page.getByRole('button', { name: 'Hold view' }).click();
  await page.locator('tbody tr').last().scrollIntoViewIfNeeded();
  async function expectState(word, sentence) {
    await page.getByRole('status').getByText(word).waitFor();
    const { y } = await page.getByText(sentence).boundingBox();
    assert.ok(y >= 0 && y < 100, `${word} is at ${y}`);
  }
  app.child.kill('SIGSTOP');
  await expectState('No answer', /does not answer/);
  app.child.kill('SIGCONT');
  await page.getByRole('status').getByText('Held').waitFor();
  await page.context().clearCookies();
  await expectState('Locked out', /no longer lets this page in/);

  await page.getByRole('link', { name: 'Enter the token' }).click();
  await page.getByLabel('Token').fill(` ${app.link} `);
  await page.keyboard.press('Enter');
  await page.getByRole('status').getByText('Live').waitFor();
  app.child.kill('SIGKILL');
  await page.getByRole('status').getByText('Offline').waitFor();
});

test('Measure, pressed twice and under Hold view, gives its result and no error', async (t) => {
  const { app, page } = await openLibrary(t, '#/loop');
  t.after(() => page.close());
  await page.getByRole('button', { name: 'Hold view' }).click();
  await page.getByRole('button', { name: 'Measure' }).dblclick();
  await page.getByRole('button', { name: 'Measuring' }).waitFor();
  await send(`${app.url}/spin?ms=300`);
  await page.getByRole('link', { name: 'Download the profile' }).waitFor();
  assert.equal(await page.locator('.card.problem').count(), 0);

  await page.getByRole('link', { name: '/spin' }).click();
  await page.locator('.flame').getByRole('button', { name: 'hashPassword' }).focus();
  await page.getByText(/^hashPassword in app.cjs:\d+: \d+ ms/).waitFor();
  await page.getByRole('slider', { name: /^Mean duration/ }).press('End');
  await page.getByText(/\d:\d\d.* · mean /).waitFor();
});

test("on a phone, a tap leads to the app's own metrics, and each view tells its rows apart", async (t) => {
  const phone = { viewport: { width: 375, height: 700 }, hasTouch: true, isMobile: true };
  const { app, page, finish } = await openLibrary(t, '', phone);
  for (const path of ['loans/crime', 'loans/crime', 'loans/poésie', 'covers', 'gateway'])
    await send(`${app.url}/${path}`);
  for (const id of ['é1', 'b2']) send(`${app.url}/shelf/${id}`).catch(() => {});
  async function expectRows(...patterns) {
    for (const hasText of patterns) await page.locator('tbody tr', { hasText }).first().waitFor();
    const small = await page
      .locator('a, button')
      .evaluateAll((all) => all.filter((each) => each.offsetHeight < 36).map((each) => each.text));
    assert.deepEqual([small, await faultsOfAccess(page)], [[], []]);
  }
  await page.getByRole('link', { name: 'Metrics' }).tap();
  await expectRows(/shelves.free.*by floor.*41/, /loans.*by genre.*Total 3/);
  await page.getByRole('link', { name: 'loans' }).tap();
  await expectRows(/genre=crime2/, /genre=poésie1/, /\/loans\/:genre3/);
  await page.getByRole('slider').tap({ position: { x: 200, y: 50 } });
  await page.getByText(/ · per second /).waitFor();

  await visit(page, '#/running');
  await expectRows(/\/shelf\/é1.*FROM covers.*app.cjs:\d+/, /\/shelf\/b2/);
  await visit(page, '#/failures');
  await expectRows(/502/);
  assert.doesNotMatch(await page.locator('tbody').innerText(), /502\s+502/);
  await page.getByRole('searchbox').fill(`${app.url}/covers?size=2`);
  await page.locator('tr', { hasText: '200' }).getByRole('link', { name: '/covers' }).tap();
  await expectRows(/3 calls.*[23]\d\d mssum [6-9]\d\d ms/);
  await finish();
});

test('a waterfall does not repeat what a title says, or show the marks that the rules read', async (t) => {
  const source = server(`
    app.use(require('reqstats/express').metrics(require('reqstats/sinks').inspector({ port: 0 })));
    const pool = require('reqstats/clients').timeClient(new (require('pg').Pool)({ connectionString: process.env.DATABASE }));
    pool.on('error', () => {});
    app.get('/types', async (req, res) => res.json((await pool.query('SELECT oid FROM pg_type LIMIT 1 OFFSET $1', [0])).rows));`);
  const options = { home: 'test/system', env: { DATABASE: await startPostgres(t) } };
  const app = await startHeld(t, ['app.cjs'], { 'app.cjs': source }, options);
  await send(`${app.url}/types`);
  const { page, finish } = await openPage(browser, `${app.link}#/requests`);
  await page.getByRole('link', { name: '/types' }).click();
  const rows = page.locator('tbody tr', { hasText: /Opening a connection|FROM pg_type/ });
  await rows.nth(1).waitFor();
  assert.deepEqual(await rows.locator('.label').allInnerTexts(), []);
  await finish();
});

test('Process has true times after a block, and Reset empties its plots', async (t) => {
  const app = await startHeld(t, ['app.cjs'], { 'app.cjs': LIBRARY }, { home: 'test/system' });
  await app.data(({ process }) => process.length > 0);
  await send(`${app.url}/spin?ms=3000`);
  const { process: samples } = await app.data(({ process }) => process.at(-1).delayMs > 2900);
  const { page, finish } = await openPage(browser, `${app.link}#/process`);
  const plot = page.getByRole('slider').first();
  await plot.press('Home');
  await plot.press('ArrowRight');
  const first = await page.evaluate((at) => new Date(at).toLocaleTimeString(), samples[0].at);
  await page.locator('.readout', { hasText: `${first} ·` }).waitFor();
  await app.post('reset');
  assert.ok((await app.data()).process.every(({ delayMs }) => delayMs < 2900));
  await finish();
});
