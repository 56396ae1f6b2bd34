import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { constants, createGzip } from 'node:zlib';
import type { Page } from '../../metrics/model/sink.js';
import type { RenderedPage } from './render.js';

const TEXT = 'text/plain; version=0.0.4; charset=utf-8';
const OPEN_METRICS = 'application/openmetrics-text; version=1.0.0; charset=utf-8';

export type Scrape = (wantsOpenMetrics: boolean) => Promise<RenderedPage>;

export function scrapePage(path: string, scrape: Scrape): Page {
  async function handler(req: IncomingMessage, res: ServerResponse): Promise<void> {
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      res.writeHead(405, { allow: 'GET, HEAD' }).end();
      return;
    }
    const { isOpenMetrics, slices } = await scrape(
      accepts(req.headers.accept, 'application/openmetrics-text'),
    );
    const isGzip = accepts(req.headers['accept-encoding'], 'gzip');
    res.setHeader('content-type', isOpenMetrics ? OPEN_METRICS : TEXT);
    res.setHeader('cache-control', 'no-store');
    res.setHeader('vary', 'accept, accept-encoding');
    if (isGzip) res.setHeader('content-encoding', 'gzip');
    if (req.method === 'HEAD') {
      res.end();
      return;
    }
    const source = Readable.from(slices, { objectMode: false });
    const sent = isGzip
      ? pipeline(source, createGzip({ level: constants.Z_BEST_SPEED }), res)
      : pipeline(source, res);
    // A scraper that leaves is no failure of the page.
    await sent.catch((error: NodeJS.ErrnoException) => {
      if (error.code === undefined) throw error;
    });
  }
  return { path, handler };
}

function accepts(header: string | string[] | undefined, token: string): boolean {
  return String(header ?? '')
    .toLowerCase()
    .split(',')
    .some(
      (item) => item.split(';')[0]?.trim() === token && !/;\s*q=0(?:\.0*)?\s*(?:;|$)/.test(item),
    );
}
