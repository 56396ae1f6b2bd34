import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { failure } from './errors.js';
import type { Page, SinkHost } from './sink.js';

/** The page at this URL's path. A query and one trailing slash make no difference. */
export function findPage(pages: readonly Page[] | undefined, url = '/'): Page | undefined {
  return pages?.find(
    ({ path }) => url.startsWith(path) && /^\/?(?:\?|$)/.test(url.slice(path.length)),
  );
}

/** Runs a page's handler on all that has finished. It never rejects: a failure is reported, and answered with 500. */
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
    respond(res, 500, PLAIN_TEXT, 'This page failed. See the log.\n');
  }
}

export const PLAIN_TEXT = { 'content-type': 'text/plain' };

/**
 * Sends a whole response, or cuts the connection where that cannot be done. It never throws, and
 * chains no calls, since frameworks such as restify replace these methods on Node's own prototype.
 */
export function respond(
  res: ServerResponse,
  status: number,
  headers: OutgoingHttpHeaders = {},
  body: string | Uint8Array = '',
): void {
  try {
    res.writeHead(status, headers);
    res.end(body);
  } catch {
    res.destroy?.();
  }
}
