// One small interface over the four framework versions, so that one test runs on all of them.

import assert from 'node:assert/strict';
import KoaRouter from '@koa/router';
import express5 from 'express';
import express4 from 'express4';
import express418 from 'express418';
import Koa3 from 'koa';
import Koa2 from 'koa2';
import { flush } from 'reqstats';
import * as forExpress from 'reqstats/express';
import * as forKoa from 'reqstats/koa';
import { memory } from 'reqstats/sinks';
import Router22 from 'router22';
import { collectErrors, listen, send, until } from './common.js';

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

export const expresses = [express('Express 4', express4), express('Express 5', express5)];
export const koas = [koa('Koa 2', Koa2), koa('Koa 3', Koa3)];
export const frameworks = [...expresses, ...koas];
export const oldExpress = express('Express 4.18', express418);
export const oldRouter = express('Express 5 with router 2.2', express5, Router22);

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
  const listener = framework.listener(
    [framework.endpoints(sink), ...before, mounted, ...after],
    router,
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
