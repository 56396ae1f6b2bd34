import type { IncomingMessage, ServerResponse } from 'node:http';
import { respond } from '../../metrics/model/pages.js';
import type { Page } from '../../metrics/model/sink.js';
import { node } from '../../support/node.js';
import { hasBearer } from '../../support/secret.js';
import type { Wish } from './open-metrics.js';
import type { RenderedPage } from './render.js';

const TEXT = 'text/plain; version=0.0.4; charset=utf-8';
const OPEN_METRICS = 'application/openmetrics-text; version=1.0.0; charset=utf-8';
const PROTOBUF_TYPE = 'application/vnd.google.protobuf';
const PROTOBUF = `${PROTOBUF_TYPE}; proto=io.prometheus.client.MetricFamily; encoding=delimited`;

export type Scrape = (wantsOpenMetrics: Wish) => Promise<RenderedPage>;

interface PageOptions {
  path?: string | undefined;
  token?: string | undefined;
  nativeHistograms?: boolean | undefined;
}

export function scrapePage(
  { path = '/metrics', token, nativeHistograms }: PageOptions,
  scrape: Scrape,
): Page {
  async function handler(req: IncomingMessage, res: ServerResponse): Promise<void> {
    if (token !== undefined && !hasBearer(req.headers, token))
      return respond(res, 401, { 'www-authenticate': 'Bearer' });
    if (req.method !== 'GET' && req.method !== 'HEAD')
      return respond(res, 405, { allow: 'GET, HEAD' });
    const { accept } = req.headers;
    const wish = nativeHistograms && prefersProtobuf(accept) ? 'protobuf' : wishOf(accept);
    const { isOpenMetrics, isProtobuf, slices } = await scrape(wish);
    const isGzip = (weightOf(req.headers['accept-encoding'], 'gzip') ?? 0) > 0;
    res.setHeader('content-type', isProtobuf ? PROTOBUF : isOpenMetrics ? OPEN_METRICS : TEXT);
    res.setHeader('cache-control', 'no-store');
    res.setHeader('vary', 'accept, accept-encoding');
    if (isGzip) res.setHeader('content-encoding', 'gzip');
    if (req.method === 'HEAD') {
      res.end();
      return;
    }
    const source = node.stream.Readable.from(slices, { objectMode: false });
    const sent = isGzip
      ? node.stream.promises.pipeline(
          source,
          node.zlib.createGzip({ level: node.zlib.constants.Z_BEST_SPEED }),
          res,
        )
      : node.stream.promises.pipeline(source, res);
    // A scraper that leaves is no failure of the page.
    await sent.catch((error: NodeJS.ErrnoException) => {
      if (error.code === undefined) throw error;
    });
  }
  return { path, handler };
}

function prefersProtobuf(accept = ''): boolean {
  const weight = /encoding=delimited/i.test(accept) ? (weightOf(accept, PROTOBUF_TYPE) ?? 0) : 0;
  const others = ['application/openmetrics-text', 'text/plain'].map(
    (type) => weightOf(accept, type) ?? 0,
  );
  return weight > 0 && weight >= Math.max(...others);
}

function wishOf(accept: string | undefined): Wish {
  const open = weightOf(accept, 'application/openmetrics-text') ?? 0;
  const text =
    weightOf(accept, 'text/plain') ?? weightOf(accept, 'text/*') ?? weightOf(accept, '*/*') ?? 0;
  if (open === 0 || open < text) return false;
  return text > 0 || 'only';
}

/** The highest `q` that the header gives this token, if it names it. */
function weightOf(header: string | string[] | undefined, token: string): number | undefined {
  const weights = String(header ?? '')
    .toLowerCase()
    .split(',')
    .filter((item) => item.split(';')[0]?.trim() === token)
    .map((item) => Number(/;\s*q=([\d.]+)/.exec(item)?.[1] ?? 1) || 0);
  return weights.length > 0 ? Math.max(...weights) : undefined;
}
