// Every view of the inspector in every look, for the browser tests and the screenshots.
import { close, increment, time, track } from 'reqstats';
import { inspector } from 'reqstats/sinks';
import { freePort, listen, startNode, until } from './common.js';
import { servePages } from './scrape.js';

const TABS = [
  'problems',
  'routes',
  'failures',
  'timers',
  'metrics',
  'requests',
  'running',
  'loop',
  'process',
];
const tabs = Object.fromEntries(TABS.map((name) => [name, `#/${name}`]));
const link = (view, argument) => `#/${view}/${encodeURIComponent(argument)}`;

export const EMPTY_VIEWS = { ...tabs, search: '#/search/nothing', gone: '#/request/gone' };

/** Starts the demo, and returns the link that it prints. */
export async function openDemo(t) {
  const env = { PORT: await freePort(), OTEL_SERVICE_NAME: 'shop' };
  const demo = startNode(t, ['--enable-source-maps', 'examples/demo.js'], { env });
  const [printed] = await demo.printed(/http:\S+token=\S+/);
  await demo.printed(/Listening/);
  return printed;
}

export async function openEmpty(t) {
  return `${await servePages(t, inspector({ token: 'secret' }))}/_reqstats?token=secret`;
}

export const STUCK_VIEWS = { running: tabs.running, process: tabs.process };

/** What the demo lacks: work that hangs, and a mistake. */
export async function openStuck(t) {
  const sink = inspector({ token: 'secret' });
  const silent = await listen(t, () => {});
  const wait = () => {
    increment('no name');
    return time('reserve', () => fetch(silent));
  };
  for (const job of ['send-invoices', 'sync-stock'])
    track(sink, job, wait, { timeCalls: true, onError() {} }).catch(() => {});
  t.after(() => close(sink, { timeoutMs: 0 }));
  return `${await servePages(t, sink)}/_reqstats?token=secret`;
}

/** For a page that shows the demo. */
export async function fullViews(page) {
  const call = (path, method) =>
    page.evaluate(
      async ([url, init]) => (await fetch(url, init)).json().catch(() => undefined),
      [`/_reqstats/${path}`, { method }],
    );
  await call('measure?seconds=5', 'POST');
  await until(async () => (await call('route.json?title=POST /login'))?.functions.length);
  const titles = ['GET /orders', 'POST /checkout', 'GET /reports/sales', 'job (background)'];
  const { requests } = await until(async () => {
    const data = await call('data.json');
    return titles.every((title) => data.routes.some((route) => route.title === title)) && data;
  });
  const requestOf = (title) =>
    link(
      'request',
      requests.slowest.concat(requests.recent).find((each) => each.title === title).id,
    );
  return {
    'route-repeats': link('route', 'GET /orders'),
    'request-repeats': requestOf('GET /orders'),
    'request-slow': requestOf('GET /reports/sales'),
    'request-failed': link('request', requests.failed[0].id),
    'route-failing': link('route', 'POST /checkout'),
    'route-blocking': link('route', 'POST /login'),
    'route-waiting': link('route', 'GET /search'),
    background: link('route', 'job (background)'),
    failure: `${link('failure', 'POST /checkout')}?type=TypeError`,
    timer: link('timer', 'SELECT * FROM products WHERE id = ?'),
    search: link('search', 'products'),
    ...tabs,
  };
}

export async function visit(page, hash) {
  await page.goto(new URL(hash, page.url()).href);
  await page.evaluate(
    () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve))),
  );
  await page.locator('main[aria-busy=false]').waitFor();
}

export async function eachLook(page, act) {
  for (const width of [400, 1024, 1600]) {
    await page.setViewportSize({ width, height: width < 1000 ? 800 : 500 });
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      // Plots follow their box a frame later.
      await page.evaluate(
        () => new Promise((done) => requestAnimationFrame(() => setTimeout(done))),
      );
      await act(`${width}-${colorScheme}`);
    }
  }
}
