import type { Request, RequestHandler, Response } from 'express';
import type { Bag } from '../metrics/bag.js';
import { channelOf } from '../metrics/channel.js';
import { findPage, servePage } from '../metrics/pages.js';
import type { Sink } from '../metrics/sink.js';
import { ExpressRoute } from './express-route.js';
import { avoidCostlyShapes } from './express-shapes.js';
import { Exchange, RequestMount } from './lifecycle.js';
import type { MiddlewareOptions } from './options.js';

declare global {
  namespace Express {
    interface Request {
      /** This request's bag, from where `metrics(sink)` is mounted on. */
      metrics: Bag;
    }
  }
}

/** Options of {@link metrics}. Their functions get `req` and `res`. */
export type MetricsOptions = MiddlewareOptions<[req: Request, res: Response]>;

const EXCHANGE = Symbol.for('reqstats.express');

type Watched = Request & { [EXCHANGE]?: Exchange<[Request, Response], ExpressRoute> };

const watchedRoute: PropertyDescriptor & ThisType<Watched> = {
  configurable: true,
  enumerable: true,
  get(): unknown {
    return this[EXCHANGE]?.route.value;
  },
  set(route: unknown): void {
    this[EXCHANGE]?.route.chosen(route, this.baseUrl, this.app);
  },
};

/**
 * Gives each request a bag, and hands it to the sink after the response. Mount it before the
 * routes. Mounting it twice with one sink counts once. Throws at once for a set-up mistake.
 *
 * @example
 * app.use(metrics(sink, { timeRequests: true }));
 */
export function metrics(sink: Sink, options: MetricsOptions = {}): RequestHandler {
  const mount = new RequestMount(sink, options);
  return function reqstats(req: Watched, res, next): void {
    let exchange = req[EXCHANGE];
    if (exchange) {
      exchange.join(mount);
    } else {
      avoidCostlyShapes(req, res);
      const route = new ExpressRoute(req.app);
      if (req.route) route.chosen(req.route, req.baseUrl, req.app);
      exchange = new Exchange(mount, req, res, [req, res], route);
      req[EXCHANGE] = exchange;
      req.metrics = exchange.bag;
      Object.defineProperty(req, 'route', watchedRoute);
    }
    exchange.proceed(mount, next);
  };
}

/**
 * Serves the sink's pages, such as `/metrics`, and passes all else on. Mount it before `metrics`
 * to keep scrapes out of the numbers, and after your own auth to guard them.
 */
export function endpoints(sink: Sink): RequestHandler {
  const channel = channelOf(sink, 'endpoints()');
  channel.open();
  return function reqstatsEndpoints(req, res, next): void {
    const page = findPage(sink.pages, req.url);
    if (!page) return next();
    (req as Watched)[EXCHANGE]?.bag.setRoute(page.path);
    void servePage(page, req, res, channel);
  };
}
