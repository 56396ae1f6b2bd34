import type { Context, Middleware, Next } from 'koa';
import type { Bag } from '../../metrics/model/bag.js';
import type { Sink } from '../../metrics/model/sink.js';
import { KOA } from '../../support/shared.js';
import { type Framework, findPages, recordRequests } from '../http/framework.js';
import type { MiddlewareOptions } from '../http/options.js';
import { followerOf } from './middleware.js';
import { KoaRoute, type RoutedContext } from './route.js';

declare module 'koa' {
  interface ExtendableContext {
    /** This request's bag, from where `metrics(sink)` is mounted on. */
    metrics: Bag;
  }
}

/** Options of {@link metrics}, as {@link MiddlewareOptions} lists them. Functions get `ctx`. */
export type MetricsOptions = MiddlewareOptions<[ctx: Context]>;

const koa: Framework<[Context], KoaRoute> = {
  slot: KOA,
  req: ([ctx]) => ctx.req,
  res: ([ctx]) => ctx.res,
  url: ([ctx]) => ctx.originalUrl ?? '',
  isMounted: ([ctx]) => Boolean(ctx.mountPath),
  // Nothing leads from a request to its app, so Koa is known by the name of its listener.
  wasBypassed: (_req, server) =>
    server.listeners('request').some(({ name }) => name === 'handleRequest') ? 'maybe' : undefined,
  watchRoute: ([ctx]) => new KoaRoute(ctx as RoutedContext),
};

/**
 * Returns the middleware that records requests. It gives each request a bag, and delivers the bag
 * to the sink after the response. Mount it before your routes. It throws at once if the sink or an
 * option is wrong.
 *
 * @example
 * app.use(metrics(sink, { timeRequests: true }));
 */
export function metrics(sink: Sink, options: MetricsOptions = {}): Middleware {
  const record = recordRequests(koa, sink, options);
  const follow = followerOf(reqstats);
  function reqstats(ctx: Context, next: Next): Promise<unknown> {
    return record([ctx], follow(ctx, next));
  }
  return reqstats;
}

/**
 * Returns middleware that serves the sink's pages, such as `/metrics`, and passes every other
 * request on. Mount it before `metrics` so that scrapes are not counted, and after your own
 * authentication to protect the pages.
 *
 * @example
 * app.use(endpoints(sink));
 */
export function endpoints(sink: Sink): Middleware;
export function endpoints(sink: Sink, ignored?: unknown): Middleware {
  const pageOf = findPages(koa, sink, ignored);
  return function reqstatsEndpoints(ctx, next): Promise<unknown> {
    const serve = pageOf([ctx]);
    if (!serve) return next();
    ctx.respond = false;
    // Koa presets 404, where a plain Node handler expects 200.
    ctx.res.statusCode = 200;
    return serve();
  };
}
