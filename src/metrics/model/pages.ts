import type { IncomingMessage, ServerResponse } from 'node:http';
import { failure } from './errors.js';
import type { Page, SinkHost } from './sink.js';

/** The page at this URL's path. A query and one trailing slash make no difference. */
export function findPage(pages: readonly Page[] | undefined, url = '/'): Page | undefined {
  return pages?.find(
    ({ path }) => url.startsWith(path) && /^\/?(?:\?|$)/.test(url.slice(path.length)),
  );
}

/** Runs a page's handler on all that has finished. A failure is reported and answered with 500. */
export async function servePage(
  page: Page,
  req: IncomingMessage,
  res: ServerResponse,
  host: Pick<SinkHost, 'drain' | 'report'>,
): Promise<void> {
  try {
    host.drain();
    await page.handler(req, res);
  } catch (cause) {
    host.report(failure('SINK_FAILED', `The page ${page.path} failed`, cause));
    if (res.headersSent) res.destroy();
    else
      res.writeHead(500, { 'content-type': 'text/plain' }).end('This page failed. See the log.\n');
  }
}
