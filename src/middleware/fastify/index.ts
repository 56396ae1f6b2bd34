import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Bag } from '../../metrics/model/bag.js';
import type { Sink } from '../../metrics/model/sink.js';
import { flush } from '../../metrics/shutdown.js';
import { FASTIFY, shared } from '../../support/shared.js';
import { type Framework, findPages, recordRequests } from '../http/framework.js';
import type { MiddlewareOptions } from '../http/options.js';
import { noteThrown } from '../http/thrown.js';
import { routeHooker } from './hooks.js';
import { type Plugin, plugin } from './plugin.js';
import { FastifyRoute } from './route.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** This request's bag, from the `onRequest` hook of `metrics(sink)` on. */
    metrics: Bag;
  }
}

/** Options of {@link metrics}, as {@link MiddlewareOptions} lists them. Functions get `request` and `reply`. */
export type MetricsOptions = MiddlewareOptions<[request: FastifyRequest, reply: FastifyReply]>;

const fastify: Framework<[FastifyRequest, FastifyReply], FastifyRoute> = {
  slot: FASTIFY,
  req: ([request]) => request.raw,
  res: ([, reply]) => reply.raw,
  url: ([{ raw }]) => (raw as { originalUrl?: string }).originalUrl ?? raw.url ?? '',
  isMounted: () => false,
  watchRoute: ([request, reply]) => new FastifyRoute(request, reply),
};

/** A hook reaches routes that were added before it too, so the order of the plugins is kept here. */
const loaded = shared('fastifyPlugins', () => ({ count: 0, pages: new WeakMap<object, number>() }));

/**
 * Returns a plugin that records the requests of its scope. It gives each request a bag, and
 * delivers the bag to the sink after the response. Register it before your other hooks. Closing
 * the app flushes the sink.
 *
 * @example
 * app.register(metrics(sink, { timeRequests: true }));
 */
export function metrics(sink: Sink, options: MetricsOptions = {}): Plugin {
  const record = recordRequests(fastify, sink, options);
  return plugin('metrics', true, (app) => {
    const turn = ++loaded.count;
    const hookRoute = routeHooker();
    if (!app.hasRequestDecorator('metrics')) app.decorateRequest('metrics', null as never);
    app.addHook('onRequest', function reqstats(request, reply, done): void {
      if ((loaded.pages.get(request.server) ?? turn) < turn) return done();
      hookRoute(request);
      record([request, reply], done);
    });
    app.addHook('onError', function reqstats(request, _reply, error, done): void {
      noteThrown(request, FASTIFY, error);
      done();
    });
    app.addHook('onClose', () => flush(sink));
  });
}

/**
 * Returns a plugin that adds a route for each of the sink's pages, such as `/metrics`. The hooks
 * of its scope protect those routes. Register it before `metrics` so that scrapes are not counted.
 *
 * @example
 * app.register(endpoints(sink));
 */
export function endpoints(sink: Sink): Plugin;
export function endpoints(sink: Sink, ignored?: unknown): Plugin {
  const pageOf = findPages(fastify, sink, ignored);
  return plugin('endpoints', false, (app) => {
    const turn = ++loaded.count;
    // A page reads its own body.
    app.removeAllContentTypeParsers();
    app.addContentTypeParser('*', (_request, _body, done) => done(null));
    for (const path of new Set(sink.pages?.map((page) => page.path))) {
      const handler = (request: FastifyRequest, reply: FastifyReply): void => {
        const { url } = request;
        // As in Express, a page sees its own path in `url`, and the whole in `originalUrl`.
        (request.raw as { originalUrl?: string }).originalUrl ??= url;
        request.raw.url = url.slice(Math.max(url.replace(/\?.*/s, '').lastIndexOf(path), 0));
        const serve = pageOf([request, reply]);
        if (!serve) return reply.callNotFound();
        reply.hijack();
        void serve();
      };
      // Below a prefix, `/` is the prefix with and without a slash, whatever the router's options.
      const addRoute = async (scope: FastifyInstance): Promise<void> => {
        loaded.pages.set(scope, turn);
        scope.all('/', { schema: { hide: true } as object }, handler);
      };
      app.register(addRoute, { prefix: path.replaceAll(':', '::') });
    }
  });
}
