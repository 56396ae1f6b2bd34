// One small interface over every adapter and framework version, so that one test runs on all of them.

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import KoaRouter from '@koa/router';
import express5 from 'express';
import Koa3 from 'koa';
import { flush } from 'reqstats';
import * as forExpress from 'reqstats/express';
import * as forFastify from 'reqstats/fastify';
import * as forNode from 'reqstats/http';
import * as forKoa from 'reqstats/koa';
import { memory } from 'reqstats/sinks';
import { collectErrors, listen, send, until } from './common.js';
import { more } from './ecosystem.js';

/** It takes a fifth of a second to load, and half of the test files never use it. */
const Fastify5 = (...args) => createRequire(import.meta.url)('fastify')(...args);

/** A handler gets `{ bag, req, res }`. It returns the body, or `RAW` if it answers by itself. */
export const RAW = Symbol('raw');

function express(name, lib, Router = lib.Router) {
  const wrap = (native) => ({
    native,
    on(method, path, handler) {
      native[method](path, async (req, res, next) => {
        try {
          const body = await handler({ bag: req.metrics, req, res });
          if (body !== RAW) res.send(body ?? 'ok');
        } catch (error) {
          next(error);
        }
      });
    },
    get(path, handler = () => {}) {
      this.on('get', path, handler);
    },
    mount: (path, child) => native.use(path, child.native),
    use: (middleware) => native.use(middleware),
  });
  return {
    name,
    lib,
    entry: 'reqstats/express',
    ...forExpress,
    router: () => wrap(Router()),
    middleware: (fn) => async (req, res, next) => {
      if ((await fn({ req, res })) !== RAW) next();
    },
    listener(middleware, router) {
      const app = lib();
      app.use(...middleware, router.native);
      app.use((error, _req, res, _next) => res.status(error.status ?? 500).send(error.message));
      return app;
    },
  };
}

function koa(name, lib) {
  const wrap = (native) => ({
    native,
    on(method, path, handler) {
      native[method](path, async (ctx) => {
        const body = await handler({ bag: ctx.metrics, req: ctx.req, res: prepared(ctx) });
        if (body === RAW) ctx.respond = false;
        else ctx.body = body ?? 'ok';
      });
    },
    get(path, handler = () => {}) {
      this.on('get', path, handler);
    },
    mount: (path, child) => native.use(path, child.native.routes()),
    use: (middleware) => native.use(middleware),
  });
  const prepared = (ctx) => {
    ctx.status = 200;
    return ctx.res;
  };
  return {
    name,
    lib,
    entry: 'reqstats/koa',
    ...forKoa,
    router: () => wrap(new KoaRouter()),
    middleware: (fn) => async (ctx, next) => {
      if ((await fn(ctx)) === RAW) ctx.respond = false;
      else await next();
    },
    listener(middleware, router) {
      const app = new lib();
      app.silent = true;
      for (const each of [...middleware, router.native.routes()]) app.use(each);
      return app.callback();
    },
  };
}

/** A router that only notes its routes, for frameworks that have none to pass around. */
function listRouter() {
  const routes = [];
  return {
    routes,
    on: (method, path, handler) => routes.push({ method, path, handler }),
    get(path, handler = () => {}) {
      this.on('get', path, handler);
    },
    mount: (path, child) => routes.push({ path, child }),
  };
}

function fastify(name, lib) {
  const addRoutes = (app, { routes }) => {
    for (const { method, path, handler, child } of routes) {
      if (child) app.register(async (scope) => addRoutes(scope, child), { prefix: path });
      else app[method](path, handlerFor(handler));
    }
  };
  const handlerFor = (handler) => async (request, reply) => {
    const body = await handler({ bag: request.metrics, req: request.raw, res: reply.raw });
    return body === RAW ? void reply.hijack() : (body ?? 'ok');
  };
  return {
    name,
    lib,
    entry: 'reqstats/fastify',
    ...forFastify,
    router: listRouter,
    middleware: (fn) =>
      Object.assign(
        async (app) =>
          app.addHook('onRequest', async (request, reply) => {
            if ((await fn({ req: request.raw, res: reply.raw })) === RAW) reply.hijack();
          }),
        { [Symbol.for('skip-override')]: true },
      ),
    async listener(plugins, router, server) {
      const limits = { maxParamLength: 10_000 };
      const app = lib(
        lib !== Fastify5
          ? { ...limits, http2: /Http2/.test(server?.().constructor.name) }
          : { routerOptions: limits },
      );
      app.removeAllContentTypeParsers();
      app.addContentTypeParser('*', (_request, _body, done) => done(null));
      for (const each of plugins) app.register(each);
      addRoutes(app, router);
      app.setErrorHandler((error, _request, reply) => {
        reply.code(error.status ?? 500).send(error.message);
      });
      await app.ready();
      return app.routing;
    },
  };
}

/** `chain` makes a listener of `(req, res, next)` functions. The routes are found by hand. */
function plain(name, chain) {
  const flatten = ({ routes }, prefix = '') =>
    routes.flatMap(({ path, child, ...route }) => {
      const template = prefix + (path === '/' ? '' : path);
      if (child) return flatten(child, template);
      const pattern = new RegExp(`^${template.replace(/:\w+/g, '[^/]+')}/?(\\?|$)`);
      return { ...route, template: template || '/', pattern };
    });
  const answer = (routes) => async (req, res) => {
    const methods = ['all', req.method === 'HEAD' ? 'get' : req.method.toLowerCase()];
    const route = routes.find(
      (each) => methods.includes(each.method) && each.pattern.test(req.url),
    );
    if (!route) return res.writeHead(404).end();
    req.metrics.setRoute(route.template);
    try {
      const body = await route.handler({ bag: req.metrics, req, res });
      if (body !== RAW)
        res.end(body?.constructor === Object ? JSON.stringify(body) : (body ?? 'ok'));
    } catch (error) {
      req.metrics.recordError(error);
      if (res.headersSent) res.destroy();
      else res.writeHead(error.status ?? 500).end(error.message);
    }
  };
  return {
    name,
    entry: 'reqstats/http',
    ...forNode,
    router: listRouter,
    middleware: (fn) => async (req, res, next) => {
      if ((await fn({ req, res })) !== RAW) next();
    },
    listener: (middleware, router) => chain([...middleware, answer(flatten(router))]),
  };
}

const byHand =
  ([first, ...rest]) =>
  (req, res) =>
    first(req, res, () => byHand(rest)(req, res));

const rows = (make, libs) => Object.entries(libs).map(([name, lib]) => make(name, lib));

export const onExpress = express('Express 5', express5);
export const onKoa = koa('Koa 3', Koa3);
/** Each list has the current version last. */
export const expresses = [...rows(express, more.expresses), onExpress];
export const koas = [...rows(koa, more.koas), onKoa];
export const fastifies = rows(fastify, { ...more.fastifies, 'Fastify 5': Fastify5 });
export const plains = rows(plain, { 'node:http': byHand, ...more.chains });
/** Those that the first release has too. */
export const frameworks = [...expresses, ...koas];
export const adapters = [...frameworks, ...fastifies, ...plains];
export const onHttp2 = [...koas, ...fastifies, ...plains];
export const oldExpresses = rows(express, more.oldExpresses);
export const oldRouters = rows((name, Router) => express(name, express5, Router), more.oldRouters);

/** Serves the routes that `define` adds, with `metrics` and `endpoints` mounted. */
export async function serve(
  t,
  framework,
  define,
  { sink = memory(), before = [], after = [], server, ...options } = {},
) {
  const problems = collectErrors();
  const router = framework.router();
  define(router);
  const mounted = framework.metrics(sink, { onError: problems.onError, ...options });
  const listener = await framework.listener(
    [framework.endpoints(sink), ...before, mounted, ...after],
    router,
    server,
  );
  const url = await listen(t, server ? server(listener) : listener);
  return { ...problems, ...clientOf(url, sink), listener };
}

export function clientOf(url, sink) {
  /** Waits for `count` records, since a client can have its answer before the server is done. */
  async function records(count = 1) {
    await until(async () => {
      await flush(sink);
      return sink.records.length >= count;
    }, `${count} records`);
    return sink.records;
  }
  return {
    url,
    sink,
    records,
    get: (path, options) => send(url + path, options),
    /** The first record of one more request. */
    async recordOf(path, options) {
      const before = sink.records.length;
      await send(url + path, options);
      return (await records(before + 1))[before];
    },
  };
}

/** `expected` maps `/path` or `METHOD /path` to its route. */
export async function assertRoutes(app, expected, options) {
  const actual = {};
  for (const request of Object.keys(expected)) {
    const [path, method] = request.split(' ').reverse();
    actual[request] = (await app.recordOf(path, { method, ...options })).route;
  }
  assert.deepEqual(actual, expected);
}

/** Serves a framework's own app, which `define` fills after `metrics` is mounted. */
export async function serveNative(t, { lib, metrics }, define, options) {
  const sink = memory();
  const problems = collectErrors();
  const app = new lib().use(metrics(sink, { onError: problems.onError, ...options }));
  app.silent = true;
  app.set?.('env', 'test');
  await define(app, sink);
  return { ...problems, ...clientOf(await listen(t, app.callback?.() ?? app), sink) };
}
