// Nearly every server passes `listen`, whichever module or bundle made it.

import { subscribe } from 'node:diagnostics_channel';
import { Server } from 'node:net';
import { dependsOn } from '../support/dependencies.js';
import { hasMethods, patch } from '../support/patch.js';
import { PAGE } from '../support/shared.js';
import { hookedListeners } from './frameworks.js';
import { meetModule } from './loads.js';
import { ROUTERS } from './routers.js';
import { type Adapter, found, opening, recording } from './state.js';

/** Node emits one of the last two in place of the first, if a request has an `Expect` header and they have a listener. */
const REQUEST_EVENTS: unknown[] = ['request', 'checkContinue', 'checkExpectation'];

const watched = new WeakSet<Server>();
const adapters = new WeakMap<object, Adapter>();

export function watchServers(): void {
  patch(Server.prototype, 'listen', (listen, server: Server, args) => {
    if (PAGE in server) opening.pages?.push(server);
    else if ('requestTimeout' in server || 'updateSettings' in server) watch(server);
    return Reflect.apply(listen, server, args);
  });
  // With sticky sessions, a server never listens, and is handed its connections.
  subscribe('http.server.request.start', (event) => {
    const { server } = event as { server: Server };
    if (!watched.has(server) && !(PAGE in server)) watch(server);
  });
}

function watch(server: Server): void {
  if (watched.has(server)) return;
  watched.add(server);
  // One with no listener may only be looking for a free port.
  if (server.listenerCount('request') > 0) {
    const adapter = adapterOf(server, 'request');
    recording.start?.(adapter);
  }
  patch(server, 'emit', (emit, self, args) => {
    const pass = (): unknown => emit.apply(self, args);
    if (!REQUEST_EVENTS.includes(args[0])) return pass();
    const adapter = adapterOf(self, args[0] as string);
    if (!recording.by) recording.start?.(adapter);
    if (!adapter || !recording.by) return pass();
    recording.by(adapter)(args[1], args[2], pass);
    if (!found.names.has('Express') && isExpress((args[1] as { app?: unknown }).app))
      found.add('Express');
    return true;
  });
}

/** An Express app is known by sight, also in a bundle. */
function isExpress(app: unknown): boolean {
  return typeof app === 'function' && hasMethods(app, 'handle', 'engine');
}

/** Returns the adapter that goes in front of the server's listeners, if one has to. */
function adapterOf(server: Server, event: string): Adapter | undefined {
  let adapter: Adapter | undefined;
  for (const listener of server.listeners(event)) {
    if (hookedListeners.has(listener)) continue;
    if (!adapters.has(listener)) adapters.set(listener, recognise(listener));
    if (adapter !== 'express') adapter = adapters.get(listener);
  }
  return adapter;
}

function recognise(listener: { name: string }): Adapter {
  if (isExpress(listener)) {
    found.add('Express');
    found.idle.delete('Express');
    return 'express';
  }
  const look = `${listener.name} ${Function.prototype.toString.call(listener)}`;
  found.isKoaBundled ||= /\.createContext\(.*\.handleRequest\(/s.test(look.slice(0, 1000));
  const known = ROUTERS.filter(
    (router) => router.listener.test(look) && meetModule(router, router.esmFile),
  );
  if (known[0]) {
    found.add(known[0].name);
    found.idle.add('Express').add('Koa');
    return 'http';
  }
  // A function of the app's own may pass its requests on to any of them.
  meetEsmRouters();
  return 'express';
}

/** Hooks the ES modules of the routers that the app depends on, or of the one with this name. */
export function meetEsmRouters(only?: string): void {
  for (const router of ROUTERS)
    if (
      router.esmFile &&
      (only ?? router.name) === router.name &&
      dependsOn(router.name.toLowerCase())
    )
      meetModule(router, router.esmFile);
}
