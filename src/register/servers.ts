// Every server passes `listen`, whichever module or bundle made it.

import { Server } from 'node:net';
import { hasMethods, patch } from '../support/patch.js';
import { PAGE } from '../support/shared.js';
import { hookedListeners } from './frameworks.js';
import { type Adapter, found, opening, recording } from './state.js';

const watched = new WeakSet<Server>();

export function watchServers(): void {
  patch(Server.prototype, 'listen', (listen, server: Server, args) => {
    const isHttp = 'requestTimeout' in server || 'updateSettings' in server;
    if (PAGE in server) opening.pages?.push(server);
    else if (isHttp && !watched.has(server)) watch(server);
    return Reflect.apply(listen, server, args);
  });
}

function watch(server: Server): void {
  watched.add(server);
  // One with no listener may only be looking for a free port.
  if (server.listenerCount('request') > 0) recording.start?.(adapterOf(server));
  patch(server, 'emit', (emit, self, args) => {
    const pass = (): unknown => emit.apply(self, args);
    if (args[0] !== 'request') return pass();
    const adapter = adapterOf(self);
    if (!recording.by) recording.start?.(adapter);
    if (!adapter || !recording.by) return pass();
    recording.by(adapter)(args[1], args[2], pass);
    return true;
  });
}

/** The adapter that goes in front of the server's listeners, if one has to. */
function adapterOf(server: Server): Adapter | undefined {
  const listeners = server.listeners('request');
  if (listeners.every((each) => hookedListeners.has(each))) return undefined;
  // An Express app is known by sight, also in a bundle.
  if (!found.has('Express') && listeners.some((each) => hasMethods(each, 'handle', 'engine')))
    found.add('Express');
  return found.has('Express') ? 'express' : 'http';
}
