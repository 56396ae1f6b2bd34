import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { freePort, ROOT, startNode, until } from './common.js';
import { scrape } from './scrape.js';

export const CLI = join(ROOT, 'dist/esm/cli/main.js');
export const COUNT = 'http_server_request_duration_seconds_count';
/** For an app's `listen`, as source. */
export const READY = "function () { console.log('port ' + this.address().port + '.'); }";

/** A folder with these files, from which a program finds the packages of `home`. */
export function appFolder(t, home, files) {
  const folder = mkdtempSync(join(ROOT, home, 'run-'));
  t.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** Runs `node …args` with a Prometheus page as METRICS_SINK, until the app prints its port. */
export async function startApp(t, args, { env, ...options } = {}) {
  const pagePort = await freePort();
  const app = startNode(t, args, {
    ...options,
    env: { METRICS_SINK: `prometheus://:${pagePort}`, ...env },
  });
  const url = `http://127.0.0.1:${(await app.printed(/port (\d+)\./))[1]}`;
  const pagesUrl = `http://127.0.0.1:${pagePort}`;
  /** The page, once it has that many requests. */
  const page = (count) =>
    until(async () => {
      const now = await scrape(pagesUrl);
      return now.total(COUNT) >= count && now;
    }, `${count} requests`);
  return { ...app, url, pagesUrl, page };
}

/** The lines of a page that do not depend on time. */
export function countsOf({ text }) {
  return text
    .split('\n')
    .filter((line) => /^\w/.test(line) && !/_seconds_(sum|bucket)/.test(line))
    .sort();
}
