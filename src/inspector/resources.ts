import { sharing } from '../support/sharing.js';
import { toDot, toSvg } from './analysis/exports.js';
import { overviewJson, readingOf, viewJson } from './analysis/views.js';
import { html, script, styles } from './assets.js';
import type { Collection } from './data/collection.js';
import type { RequestDetail, RouteDetail } from './json.js';

export interface Reply {
  status?: number;
  type?: string;
  body: string | Uint8Array;
  headers?: Record<string, string>;
}

export interface Resource {
  method: 'GET' | 'POST';
  /** `undefined` where the query names nothing that is kept. */
  reply(query: URLSearchParams, base: string): Reply | undefined | Promise<Reply | undefined>;
}

const MEASURE_SECONDS = 10;
const MAX_MEASURE_SECONDS = 60;

/** What lies below the inspector's path, by name. */
export function resources(collection: Collection): Record<string, Resource> {
  const get = (reply: Resource['reply']): Resource => ({ method: 'GET', reply });
  const post = (reply: Resource['reply']): Resource => ({ method: 'POST', reply });
  const asJson = (text: string | undefined): Reply | undefined =>
    text === undefined ? undefined : { type: 'application/json', body: Buffer.from(text) };
  const share = sharing<Reply | undefined>();
  const json = (data: object | undefined): Reply | undefined => asJson(JSON.stringify(data));
  const routeOf = (query: URLSearchParams): RouteDetail | undefined =>
    readingOf(collection, query).route(query.get('title') ?? '');
  const requestOf = (query: URLSearchParams): RequestDetail | undefined =>
    collection.findings.requests.find(query.get('id') ?? '')?.detail();
  const setPaused = (isPaused: boolean): Resource =>
    post(() => {
      collection.isPaused = isPaused;
      return json({ isPaused });
    });
  return {
    '': get((_, base) => ({
      type: 'text/html',
      body: html.replaceAll('{base}', base),
    })),
    'app.js': get(() => ({ type: 'text/javascript', body: script })),
    'app.css': get(() => ({ type: 'text/css', body: styles })),
    'view.json': get((query) =>
      share(`view ${query}`, () => viewJson(collection, query).then(asJson)),
    ),
    'data.json': get(() => share('data', () => overviewJson(collection).then(asJson))),
    'route.json': get((query) => json(routeOf(query))),
    'request.json': get((query) => json(requestOf(query))),
    'graph.dot': get((query) => {
      const route = routeOf(query);
      return route && { body: toDot(route.tree) };
    }),
    'waterfall.svg': get((query) => {
      const request = requestOf(query);
      return request && { type: 'image/svg+xml', body: toSvg(request) };
    }),
    'profile.cpuprofile': get(() => {
      const reply = json(collection.measurement?.profile);
      return reply && { ...reply, headers: { 'content-disposition': 'attachment' } };
    }),
    pause: setPaused(true),
    resume: setPaused(false),
    reset: post(() => {
      collection.reset();
      return json({ since: collection.findings.since });
    }),
    keep: post((query) => {
      const { profile, requests } = collection.findings;
      const title = query.get('title') ?? '';
      if (!profile.routes.has(title)) return undefined;
      requests.ofRoute(title).wantedSince = Date.now();
      return json({ isWanted: true });
    }),
    measure: post((query) => {
      const seconds = Number(query.get('seconds') ?? MEASURE_SECONDS);
      if (!(seconds > 0 && seconds <= MAX_MEASURE_SECONDS))
        return {
          status: 400,
          body: `seconds must be above 0, and at most ${MAX_MEASURE_SECONDS}.`,
        };
      if (collection.measure(seconds * 1000)) return json({ seconds });
      return { status: 409, body: 'A measurement is running in this process. Wait for its end.' };
    }),
  };
}
