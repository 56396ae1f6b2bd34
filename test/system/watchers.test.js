// A developer fixes a route under a watcher, with the inspector of `reqstats run` open in a browser.
import assert from 'node:assert/strict';
import { chmodSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { listen, ROOT, send, start, tempFolder } from '../support/common.js';
import { clusterOf, load, server, startHeld, startRun } from '../support/held.js';
import { visit } from '../support/inspector-views.js';
import { CLI } from '../support/preload.js';
import { faultsOfAccess, launchChromium, openPage } from './chromium.js';

let browser;
before(async () => {
  browser = await launchChromium();
});
after(() => browser?.close());

const bin = (name) => join(ROOT, 'test/system/node_modules/.bin', name);
const HOSTILE = '</script><img src=x onerror=alert(1)><!--';
const shop = (upstream, { calls, breaks }) =>
  server(`
    const get = (id) => fetch('${upstream}/items/' + id).then((res) => res.text());
    const list = (count) => async (req, res) => { for (let i = 0; i < count; i++) await get(i); res.end(); };
    app.get('/orders', list(${calls}));
    app.get('/invoices', list(12));
    app.get('/cart', (req, res) => { if (${breaks}) throw new TypeError(${JSON.stringify(HOSTILE)}); res.end(); });`);
const slowUpstream = (t) => listen(t, (_req, res) => setTimeout(() => res.end(), 5));

for (const [name, command, workers] of [
  ['nodemon', [bin('nodemon'), 'app.cjs']],
  ['nodemon, with a cluster', [bin('nodemon'), '--signal', 'SIGTERM', 'app.cjs'], 2],
  ['tsx watch', [bin('tsx'), 'watch', 'app.cjs']],
  ['node --watch', [process.execPath, '--watch', 'app.cjs']],
]) {
  test(`under ${name}, the open page shows that the fix worked`, async (t) => {
    const upstream = await slowUpstream(t);
    const source = (state) =>
      workers ? clusterOf(workers, shop(upstream, state)) : shop(upstream, state);
    const servers = workers ?? 1;
    const app = await startHeld(
      t,
      [CLI, 'run', ...command],
      { 'app.cjs': source({ calls: 12, breaks: false }) },
      { home: 'test/system', servers },
    );
    const { page, finish } = await openPage(browser, app.link);
    await load(`${app.url}/orders`, 20, { connections: 2 });
    await load(`${app.url}/invoices`, 1);
    await load(`${app.url}/cart`, 1);
    await page.getByText(/^GET \/orders makes the same call up to 12 times/).waitFor();

    writeFileSync(join(app.cwd, 'app.cjs'), source({ calls: 1, breaks: true }));
    const url = await app.started(2 * servers);
    const untried = page.getByRole('region', { name: 'Not tried again' });
    await untried.getByText('GET /orders').waitFor();
    await load(`${url}/orders`, 20, { connections: 2 });
    await send(`${url}/cart`);
    await page
      .getByRole('listitem')
      .filter({ hasText: 'GET /cart failed' })
      .getByText('New since')
      .waitFor();
    await page.getByRole('region', { name: 'Fixed' }).getByText('GET /orders').waitFor();
    assert.match(
      await untried.getByRole('listitem').filter({ hasText: 'N+1' }).innerText(),
      /GET \/invoices.*no request since/s,
    );
    assert.deepEqual(await faultsOfAccess(page), []);

    await visit(page, '#/routes');
    assert.match(
      await page.locator('tr', { hasText: '/orders' }).innerText(),
      /1\s+was 12.*faster, was/s,
    );
    assert.match(await page.locator('tr', { hasText: '/cart' }).innerText(), /100%.*was 0%/s);

    await send(`${url}/crash`).catch(() => {});
    await page.getByText(/crashed .* with RangeError: out of <b>stock<\/b>/).waitFor();
    if (!workers) await page.getByText('App crashed', { exact: true }).waitFor();
    await finish();
  });
}

test('the page says that the app is frozen, and a watcher can still restart it', async (t) => {
  const app = await startHeld(
    t,
    [CLI, 'run', bin('nodemon'), 'app.cjs'],
    { 'app.cjs': server() },
    { home: 'test/system' },
  );
  const { page, finish } = await openPage(browser, app.link);
  await page.getByText('Live', { exact: true }).waitFor();
  send(`${app.url}/freeze`).catch(() => {});
  await page.getByText('App frozen', { exact: true }).waitFor();
  writeFileSync(join(app.cwd, 'app.cjs'), `${server()};`);
  await app.started(2);
  await page.getByText('Live', { exact: true }).waitFor();
  await finish();
});

test("a report warns first, and then opens from disk with every view, no button and users' text as text", async (t) => {
  const source = clusterOf(2, shop(await slowUpstream(t), { calls: 12, breaks: true }));
  const app = await startRun(t, ['app.cjs'], { 'app.cjs': source }, { servers: 2 });
  await app.post('measure', { seconds: 3 });
  for (const path of ['spin?ms=200', 'orders', 'cart']) await send(`${app.url}/${path}`);
  await app.data(({ problems }) => problems.some(({ route }) => route === 'GET /spin'));

  const live = await openPage(browser, app.link);
  const warnings = [];
  live.page.on('dialog', (dialog) => warnings.push(dialog.message()) && dialog.accept());
  const downloading = live.page.waitForEvent('download');
  await live.page.getByRole('button', { name: 'Report' }).click();
  const download = await downloading;
  const file = join(tempFolder(t), download.suggestedFilename());
  await download.saveAs(file);
  assert.match(warnings.join(), /holds the app's paths.*error messages/);
  await live.finish();
  process.kill(-app.child.pid, 'SIGKILL');

  const { page, finish } = await openPage(browser, pathToFileURL(file).href);
  await page.getByText(`TypeError: ${HOSTILE}`).waitFor();
  const seen = new Set(['#/problems']);
  let text = '';
  for (const hash of seen) {
    await visit(page, hash);
    text += await page.locator('main').innerText();
    assert.equal(
      await page.locator('button:not(.fold, .flame *), input, img, a:not([href^="#"])').count(),
      0,
      hash,
    );
    for (const href of await page
      .locator('a:not(th a)')
      .evaluateAll((all) => all.map((a) => a.hash)))
      seen.add(href);
  }
  const views = new Set([...seen].map((hash) => /\w+/.exec(hash)[0]));
  assert.deepEqual([views.size, text.includes('no longer kept')], [13, false], [...views].join());
  assert.match(text, /hashPassword.*app\.cjs:\d+/s);
  await finish();
});

test('another user of the machine cannot reach the channel', async (t) => {
  const TMPDIR = tempFolder(t);
  chmodSync(TMPDIR, 0o1777);
  await startRun(t, ['app.cjs'], { 'app.cjs': server() }, { env: { TMPDIR } });
  const folder = join(TMPDIR, readdirSync(TMPDIR)[0]);
  const connect = [
    '/usr/bin/python3',
    '-c',
    'import socket, sys; socket.socket(socket.AF_UNIX).connect(sys.argv[1])',
    join(folder, readdirSync(folder)[0]),
  ];
  const asNobody =
    process.getuid() === 0 ? ['runuser', '-u', 'nobody', '--'] : ['sudo', '-u', 'nobody'];
  const run = ([command, ...args]) => start(t, command, args, { cwd: TMPDIR }).exited;
  assert.equal((await run(connect)).code, 0);
  assert.match((await run([...asNobody, ...connect])).stderr, /PermissionError/);
});
