// The line at the start says what was found. What shows only later, as requests come, follows it up.

import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { OwnedBag } from '../metrics/model/context.js';
import { UNMATCHED } from '../metrics/model/labels.js';
import { dependsOn } from '../support/dependencies.js';
import { REQUEST, WHOSE } from '../support/shared.js';
import { printable } from '../support/text.js';
import { CLIENTS } from './clients.js';
import { found, recording } from './state.js';

const RECIPES = 'node_modules/reqstats/docs/routers.md';
const FINISH = 'http.server.response.finish';
/** The routes of this many requests are judged together, and only the first few such rounds. */
const ROUND = 20;
const ROUNDS = 25;

const isClient = (name: string): boolean => CLIENTS.some((each) => each.name === name);

export function announce(where: string): void {
  const names = [...found.names];
  const frameworks = names.filter((name) => !isClient(name) && !found.idle.has(name));
  const advice = found.isKoaBundled ? ', or leave Koa out of your bundle' : ` as in ${RECIPES}`;
  const framework =
    frameworks.join(', ') || `no framework, so routes are (unmatched): call setRoute()${advice}`;
  const clients = names.filter(isClient).join(', ') || 'no database client yet';
  const untimed = dependsOn('postgres') ? '; postgres.js is timed only by timeClient()' : '';
  recording.say(`found ${framework}; timing ${clients}${untimed}. ${where}${otlpHint()}`);
  found.onNew = (name) =>
    recording.say(isClient(name) ? `now timing ${name}.` : `now found ${name}.`);
}

/** A manifest that was written for OpenTelemetry's SDK does not choose our sink. */
function otlpHint(): string {
  const { env } = process;
  const isMeant = env.OTEL_METRICS_EXPORTER
    ? /otlp/i.test(env.OTEL_METRICS_EXPORTER)
    : env.OTEL_EXPORTER_OTLP_ENDPOINT || env.OTEL_EXPORTER_OTLP_METRICS_ENDPOINT;
  return isMeant && !env.METRICS_SINK?.trim()
    ? ' (Nothing is sent over OTLP. METRICS_SINK=otlp: would send to the endpoint of your OTEL_… variables.)'
    : '';
}

/** Says so, once, if nearly all requests get one route that hides a router of its own. */
export function watchForOneRoute(): void {
  let round: { route: string; path: string }[] = [];
  let rounds = 0;
  function finished(event: unknown): void {
    const { request, response } = event as {
      request: IncomingMessage & { originalUrl?: string; [REQUEST]?: { bag: OwnedBag } };
      response: ServerResponse;
    };
    const route = request[REQUEST]?.bag[WHOSE]?.(true)?.route;
    const [path = ''] = String(request.originalUrl ?? request.url).split('?');
    // Files and a scanner's 404s have no route in a healthy app either.
    if (!route || response.statusCode >= 400 || /\/[^/]*\.\w{1,5}$/.test(path)) return;
    if (round.push({ route, path }) < ROUND) return;
    const paths = round.filter((each) => each.route === route).map((each) => each.path);
    // A health check repeats one path, and a router has several. GraphQL has its routes in the body.
    const hidesRouter =
      /graphql\/?$/.test(route) ||
      ((route === UNMATCHED || route.includes('*')) && new Set(paths).size > 2);
    const isHidden = hidesRouter && paths.length >= 0.9 * ROUND;
    if (isHidden)
      recording.say(
        `nearly all requests have the route ${printable(route)}. A few lines can give each its own. See ${RECIPES}`,
      );
    // Node 20 fails if a channel loses its last subscriber while it publishes.
    if (isHidden || ++rounds === ROUNDS) process.nextTick(unsubscribe, FINISH, finished);
    round = [];
  }
  subscribe(FINISH, finished);
}
