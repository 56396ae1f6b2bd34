import type { IncomingMessage, ServerResponse } from 'node:http';
import { failure } from '../../metrics/model/errors.js';
import type { Page } from '../../metrics/model/sink.js';
import type { Collection } from './collection.js';
import { toDot, toSvg } from './exports.js';
import { isSameOrigin, TokenGuard } from './guard.js';

type Authorize = (req: IncomingMessage) => boolean | Promise<boolean>;

interface Reply {
  status?: number;
  type?: string;
  body: string;
  headers?: Record<string, string>;
}

interface Resource {
  method: 'GET' | 'POST';
  /** `undefined` where the query names nothing that is kept. */
  reply(query: URLSearchParams, base: string): Reply | undefined | Promise<Reply | undefined>;
}

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};
const NEEDS_TOKEN =
  'This page needs its token. Open the link that the app printed at start-up, or add ?token= with ' +
  'the token that it was given. A script can send "Authorization: Bearer <token>".';
const NEEDS_SIGN_IN =
  "The app's authorize function refused this request. Sign in to the app first.";
const NEEDS_ORIGIN =
  "Only the inspector's own page may do this. A proxy must pass on the Host header.";

export function inspectorPages(
  path: string,
  guard: TokenGuard | Authorize,
  collection: Collection,
): Page[] {
  async function admits(req: IncomingMessage): Promise<boolean> {
    if (guard instanceof TokenGuard) return guard.admits(req);
    try {
      return (await guard(req)) === true;
    } catch (cause) {
      collection.host.report(
        failure('CALLBACK_FAILED', "The inspector's authorize function failed", cause),
      );
      return false;
    }
  }

  async function answer(
    req: IncomingMessage,
    name: string,
    { method, reply }: Resource,
  ): Promise<Reply> {
    const { pathname, searchParams } = new URL(req.url ?? '/', 'http://inspector');
    // Relative, since the page may sit below a prefix that it is not told of.
    const self = pathname.endsWith('/') ? '.' : `./${path.split('/').at(-1)}`;
    if (name === '' && guard instanceof TokenGuard && guard.isToken(searchParams.get('token'))) {
      const location = self === '.' ? './' : self;
      return { status: 303, body: '', headers: { location, 'set-cookie': guard.cookieFor(req) } };
    }
    if (!(await admits(req)))
      return { status: 403, body: guard instanceof TokenGuard ? NEEDS_TOKEN : NEEDS_SIGN_IN };
    if ((req.method === 'HEAD' ? 'GET' : req.method) !== method) {
      return { status: 405, body: `Use ${method}.`, headers: { allow: method } };
    }
    if (method === 'POST' && !isSameOrigin(req)) return { status: 403, body: NEEDS_ORIGIN };
    return (
      (await reply(searchParams, self)) ?? { status: 404, body: 'That is not kept, or no longer.' }
    );
  }

  return Object.entries(resources(collection)).map(([name, resource]) => ({
    path: name === '' ? path : `${path.replace(/\/$/, '')}/${name}`,
    async handler(req: IncomingMessage, res: ServerResponse): Promise<void> {
      const {
        status = 200,
        type = 'text/plain',
        body,
        headers,
      } = await answer(req, name, resource);
      // The app's CORS middleware may have opened the response to other sites.
      res.removeHeader('access-control-allow-origin');
      res
        .writeHead(status, { ...HEADERS, ...headers, 'content-type': `${type}; charset=utf-8` })
        .end(body);
    },
  }));
}

function resources(collection: Collection): Record<string, Resource> {
  const assets = (): Promise<typeof import('./assets.js')> => import('./assets.js');
  const get = (reply: Resource['reply']): Resource => ({ method: 'GET', reply });
  const json = (data: object | undefined): Reply | undefined =>
    data && { type: 'application/json', body: JSON.stringify(data) };
  const setPaused = (isPaused: boolean): Resource => ({
    method: 'POST',
    reply(): Reply | undefined {
      collection.isPaused = isPaused;
      return json({ isPaused });
    },
  });
  return {
    '': get(async (_, base) => ({
      type: 'text/html',
      body: (await assets()).html.replaceAll('{base}', base),
    })),
    'app.js': get(async () => ({ type: 'text/javascript', body: (await assets()).script })),
    'app.css': get(async () => ({ type: 'text/css', body: (await assets()).styles })),
    'data.json': get(async () => ({
      type: 'application/json',
      body: await collection.overviewJson(),
    })),
    'route.json': get((query) => json(collection.route(query.get('title') ?? ''))),
    'request.json': get((query) => json(collection.requests.detail(query.get('id') ?? ''))),
    'graph.dot': get((query) => {
      const route = collection.route(query.get('title') ?? '');
      return route && { body: toDot(route.tree) };
    }),
    'waterfall.svg': get((query) => {
      const request = collection.requests.detail(query.get('id') ?? '');
      return request && { type: 'image/svg+xml', body: toSvg(request) };
    }),
    pause: setPaused(true),
    resume: setPaused(false),
  };
}
