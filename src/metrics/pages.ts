import type { IncomingMessage, ServerResponse } from 'node:http';
import { failure, type Reporter } from './errors.js';
import type { Page } from './sink.js';

/** The page at this URL's path. A query and one trailing slash make no difference. */
export function findPage(pages: readonly Page[] | undefined, url = '/'): Page | undefined {
  return pages?.find(
    ({ path }) => url.startsWith(path) && /^\/?(?:\?|$)/.test(url.slice(path.length)),
  );
}

/** Runs a page's handler. A failure is reported and answered with 500; it never rejects. */
export async function servePage(
  page: Page,
  req: IncomingMessage,
  res: ServerResponse,
  reporter: Reporter,
): Promise<void> {
  try {
    await page.handler(req, res);
  } catch (cause) {
    reporter.report(failure('SINK_FAILED', `The page ${page.path} failed`, cause));
    if (res.headersSent) res.destroy();
    else
      res.writeHead(500, { 'content-type': 'text/plain' }).end('This page failed. See the log.\n');
  }
}
