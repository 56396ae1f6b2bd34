// Middleware that is mounted after the routes never runs for them, so only Node can tell of their responses.

import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Reporter } from '../../metrics/model/errors.js';
import { invalidConfig } from '../../metrics/model/options.js';
import { REQUEST } from '../../support/shared.js';
import { pathOf } from '../../support/url-path.js';

/** Says whether a route of this framework answered a request that the middleware never saw. */
export type WasBypassed = (req: IncomingMessage, server: Server) => 'surely' | 'maybe' | undefined;

const CHANNEL = 'http.server.response.finish';
const MAX_RESPONSES = 1000;
const ENOUGH_MAYBES = 3;
/** Apps answer probes and serve files before the middleware on purpose. */
const LEFT_OUT = /health|(?<![a-z])(?:read[iy]|a?live|ping|status|metrics|version)|^\/up$|\.\w+$/i;

/** Only the latest mount of each framework is watched. */
const watches = new Map<WasBypassed, () => void>();

/** Watches until the middleware has counted one good response, or has been found to come too late. */
export function watchForLateMount(mount: Reporter, wasBypassed: WasBypassed): void {
  let responses = 0;
  let maybes = 0;
  function stop(): void {
    unsubscribe(CHANNEL, see);
    watches.delete(wasBypassed);
  }
  function see(event: unknown): void {
    const { request, response, server } = event as {
      request: IncomingMessage & { originalUrl?: string };
      response: ServerResponse;
      server: Server;
    };
    if (++responses > MAX_RESPONSES) return stop();
    if (
      response.statusCode >= 400 ||
      LEFT_OUT.test(pathOf(request.originalUrl ?? request.url ?? ''))
    )
      return;
    if (REQUEST in request) return stop();
    const verdict = wasBypassed(request, server);
    if (!verdict || (verdict === 'maybe' && ++maybes < ENOUGH_MAYBES)) return;
    stop();
    const message =
      'Requests are answered before metrics() runs, so they are not counted. Move app.use(metrics(sink)) above the routes.';
    mount.report(invalidConfig(message));
  }
  watches.get(wasBypassed)?.();
  watches.set(wasBypassed, stop);
  subscribe(CHANNEL, see);
}
