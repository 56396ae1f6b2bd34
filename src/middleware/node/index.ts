import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Bag } from '../../metrics/model/bag.js';
import { respond } from '../../metrics/model/pages.js';
import type { Sink } from '../../metrics/model/sink.js';
import { aFunction } from '../../support/checks.js';
import { HTTP } from '../../support/shared.js';
import { type Framework, findPages, recordRequests } from '../http/framework.js';
import type { MiddlewareOptions } from '../http/options.js';
import { notingThrown } from '../http/thrown.js';
import { NamedRoute } from './route.js';

declare module 'node:http' {
  interface IncomingMessage {
    /** This request's bag, once it has passed `metrics(sink)`. */
    metrics: Bag;
  }
}

declare module 'node:http2' {
  interface Http2ServerRequest {
    /** This request's bag, once it has passed `metrics(sink)`. */
    metrics: Bag;
  }
}

type NodeRequest = IncomingMessage | Http2ServerRequest;
type NodeResponse = ServerResponse | Http2ServerResponse;

/** Options of {@link metrics}. Their functions get `req` and `res`. */
export interface MetricsOptions<Req = NodeRequest, Res = NodeResponse>
  extends MiddlewareOptions<[req: Req, res: Res]> {
  /**
   * Returns the template of a finished request, such as `/users/:id`. `setRoute` wins over it.
   * @defaultValue The route is `(unmatched)`
   */
  route?: ((req: Req, res: Res) => string | undefined) | undefined;
}

/** Connect and Polka keep the whole URL there, as they cut a mount's path from `url`. */
type Args = [IncomingMessage & { originalUrl?: string }, ServerResponse];

const node: Framework<Args, NamedRoute> = {
  slot: HTTP,
  ownChecks: { route: aFunction },
  req: ([req]) => req,
  res: ([, res]) => res,
  url: ([req]) => req.originalUrl ?? req.url ?? '',
  isMounted: ([req]) => req.originalUrl !== undefined && req.originalUrl !== req.url,
  watchRoute: (args) => new NamedRoute(args),
};

/**
 * Returns a `(req, res, next)` function that records requests. It gives each request a bag, and
 * delivers the bag to the sink after the response. It returns what `next` returns, and records an
 * error that `next` throws.
 *
 * @example
 * const record = metrics(sink, { timeRequests: true });
 * createServer((req, res) => record(req, res, () => handle(req, res)));
 */
export function metrics<Req extends NodeRequest, Res extends NodeResponse>(
  sink: Sink,
  options: MetricsOptions<Req, Res> = {},
): <T>(req: Req, res: Res, next: () => T) => T {
  const record = recordRequests(node, sink, options as MiddlewareOptions<Args>);
  return function reqstats(req, res, next) {
    return record([req, res] as Args, () => notingThrown(req, node.slot, () => next?.()));
  };
}

/**
 * Returns a `(req, res, next)` function that serves the sink's pages, such as `/metrics`. It
 * passes every other request on, or answers 404 if there is no `next`.
 *
 * @example
 * const pages = endpoints(sink);
 * createServer((req, res) => pages(req, res, () => handle(req, res)));
 */
export function endpoints(
  sink: Sink,
): <T>(req: NodeRequest, res: NodeResponse, next?: () => T) => T | undefined;
export function endpoints(sink: Sink, ignored?: unknown): unknown {
  const pageOf = findPages(node, sink, ignored);
  return function reqstatsEndpoints(req: Args[0], res: Args[1], next?: () => unknown): unknown {
    const serve = pageOf([req, res]);
    if (!serve && next) return next();
    if (serve) void serve();
    else respond(res, 404);
    return undefined;
  };
}
