import type { Request, RequestHandler, Response } from 'express';
import type { Bag } from '../../metrics/model/bag.js';
import type { Sink } from '../../metrics/model/sink.js';
import { EXPRESS } from '../../support/shared.js';
import { type Framework, findPages, recordRequests } from '../http/framework.js';
import type { MiddlewareOptions } from '../http/options.js';
import { ExpressRoute, type RoutedRequest } from './route.js';
import { wasBypassed } from './stack.js';

declare global {
  namespace Express {
    interface Request {
      /** This request's bag, from where `metrics(sink)` is mounted on. */
      metrics: Bag;
    }
  }
}

/** Options of {@link metrics}, as {@link MiddlewareOptions} lists them. Functions get `req` and `res`. */
export type MetricsOptions = MiddlewareOptions<[req: Request, res: Response]>;

const express: Framework<[Request, Response], ExpressRoute> = {
  slot: EXPRESS,
  req: ([req]) => req,
  res: ([, res]) => res,
  url: ([req]) => req.originalUrl ?? req.url ?? '',
  isMounted: ([req]) => Boolean(req.baseUrl),
  wasBypassed,
  watchRoute: ([req, res]) => new ExpressRoute(req as unknown as RoutedRequest, res),
};

/**
 * Returns the middleware that records requests. It gives each request a bag, and delivers the bag
 * to the sink after the response. Mount it before your routes. It throws at once if the sink or an
 * option is wrong.
 *
 * @example
 * app.use(metrics(sink, { timeRequests: true }));
 */
export function metrics(sink: Sink, options: MetricsOptions = {}): RequestHandler {
  const record = recordRequests(express, sink, options);
  return function reqstats(req, res, next): void {
    record([req, res], next);
  };
}

/**
 * Returns middleware that serves the sink's pages, such as `/metrics`, and passes every other
 * request on. Mount it before `metrics` so that scrapes are not counted, and after your own
 * authentication to protect the pages.
 *
 * @example
 * app.use(endpoints(sink));
 */
export function endpoints(sink: Sink): RequestHandler;
export function endpoints(sink: Sink, ignored?: unknown): RequestHandler {
  const pageOf = findPages(express, sink, ignored);
  return function reqstatsEndpoints(req, res, next): void {
    const serve = pageOf([req, res]);
    if (serve) void serve();
    else next();
  };
}
