import type { Context, Middleware } from 'koa';
import type { Bag } from '../metrics/bag.js';
import { channelOf } from '../metrics/channel.js';
import { findPage, servePage } from '../metrics/pages.js';
import type { Sink } from '../metrics/sink.js';
import { KoaRoute, type RoutedContext } from './koa-route.js';
import { Exchange, RequestMount } from './lifecycle.js';
import type { MiddlewareOptions } from './options.js';

declare module 'koa' {
  interface ExtendableContext {
    /** This request's bag, from where `metrics(sink)` is mounted on. */
    metrics: Bag;
  }
}

/** Options of {@link metrics}. Their functions get `ctx`. */
export type MetricsOptions = MiddlewareOptions<[ctx: Context]>;

const EXCHANGE = Symbol.for('reqstats.koa');

type Watched = Context & RoutedContext & { [EXCHANGE]?: Exchange<[Context], KoaRoute> };

const watchedRouterPath: PropertyDescriptor & ThisType<Watched> = {
  configurable: true,
  enumerable: true,
  get(): unknown {
    return this[EXCHANGE]?.route.value;
  },
  set(path: unknown): void {
    this[EXCHANGE]?.route.entered(path, this);
  },
};

/**
 * Gives each request a bag, and hands it to the sink after the response. Mount it before the
 * routes. Mounting it twice with one sink counts once. Throws at once for a set-up mistake.
 *
 * @example
 * app.use(metrics(sink, { timeRequests: true }));
 */
export function metrics(sink: Sink, options: MetricsOptions = {}): Middleware {
  const mount = new RequestMount(sink, options);
  return function reqstats(ctx: Watched, next): Promise<unknown> {
    let exchange = ctx[EXCHANGE];
    if (exchange) {
      exchange.join(mount);
    } else {
      const route = new KoaRoute();
      if (ctx.routerPath) route.entered(ctx.routerPath, ctx);
      exchange = new Exchange<[Context], KoaRoute>(mount, ctx.req, ctx.res, [ctx], route);
      ctx[EXCHANGE] = exchange;
      ctx.metrics = exchange.bag;
      Object.defineProperty(ctx, 'routerPath', watchedRouterPath);
    }
    return exchange.proceed(mount, next);
  };
}

/**
 * Serves the sink's pages, such as `/metrics`, and passes all else on. Mount it before `metrics`
 * to keep scrapes out of the numbers, and after your own auth to guard them.
 */
export function endpoints(sink: Sink): Middleware {
  const channel = channelOf(sink, 'endpoints()');
  channel.open();
  return function reqstatsEndpoints(ctx: Watched, next): Promise<unknown> {
    const page = findPage(sink.pages, ctx.url);
    if (!page) return next();
    ctx[EXCHANGE]?.bag.setRoute(page.path);
    ctx.respond = false;
    // Koa presets 404, where a plain Node handler expects 200.
    ctx.res.statusCode = 200;
    return servePage(page, ctx.req, ctx.res, channel);
  };
}
