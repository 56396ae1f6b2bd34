// Puts each framework's own middleware in front of its apps, and leaves their lists as they are.

import { subscribe } from 'node:diagnostics_channel';
import { type Method, patch } from '../support/patch.js';
import { BULLMQ } from './bullmq.js';
import type { Exports, Package } from './loads.js';
import { ROUTERS } from './routers.js';
import { found, type Recorder, recording } from './state.js';

/** Request listeners whose framework is hooked further in, so that their server needs nothing more. */
export const hookedListeners = new WeakSet<object>();

function hookKoa(Koa: Exports): void {
  const prototype = Koa.prototype as object;
  patch(prototype, 'callback', (callback, app, args) => {
    const listener = Reflect.apply(callback, app, args) as object;
    hookedListeners.add(listener);
    return listener;
  });
  patch(prototype, 'handleRequest', (handleRequest, app, args) => {
    const record = recording.by?.('koa');
    const middleware = args[1] as Method;
    if (record) args[1] = (ctx: object): unknown => record(ctx, () => middleware(ctx));
    return Reflect.apply(handleRequest, app, args);
  });
}

/** NestJS answers every error itself, so the framework below it never sees one. */
function hookNest({ ExceptionsHandler }: Exports): void {
  patch(ExceptionsHandler?.prototype as object, 'next', (next, handler, args) => {
    // An app refuses a request by throwing too, and Nest does so for each unknown path.
    const isRefusal = ((args[0] as { status?: number } | undefined)?.status ?? 500) < 500;
    if (recording.by && !isRefusal)
      (require('../metrics/index.js') as typeof import('../metrics/index.js'))
        .current()
        ?.recordError(args[0]);
    return Reflect.apply(next, handler, args);
  });
}

export const FRAMEWORKS: Package[] = [
  { name: 'Express', file: 'express/lib/express.js' },
  { name: 'Koa', file: 'koa/lib/application.js', hook: hookKoa },
  { name: 'Next.js', file: 'next/dist/server/next.js' },
  {
    name: 'NestJS',
    file: '@nestjs/core/exceptions/exceptions-handler.js',
    hook: hookNest,
    isUnnamed: true,
  },
  BULLMQ,
  ...ROUTERS,
  { name: 'LoopBack', file: '@loopback/rest/dist/rest.server.js' },
];

interface Fastify {
  routing: object;
  addHook(name: string, hook: Method): void;
}

/** Fastify takes no hooks once it listens, which is when ours are made. So it gets two that pass on to them. */
export function watchFastify(): void {
  let hooks: Exports | undefined;
  function load(plugin: Recorder): Exports {
    const added: Exports = {};
    const addHook = (name: string, hook: Method): unknown => Object.assign(added, { [name]: hook });
    plugin({ addHook, hasRequestDecorator: () => true }, {}, () => {});
    return added;
  }
  const relay = (name: string): Method =>
    function reqstats(...args): unknown {
      hooks ??= recording.by && load(recording.by('fastify'));
      return hooks ? hooks[name]?.(...args) : (args.at(-1) as Method)();
    };
  subscribe('fastify.initialization', (event) => {
    const { fastify } = event as { fastify: Fastify };
    found.add('Fastify');
    hookedListeners.add(fastify.routing);
    for (const name of ['onRequest', 'onError']) fastify.addHook(name, relay(name));
  });
}
