import type { IncomingMessage, ServerResponse } from 'node:http';
import { failure } from '../metrics/model/errors.js';
import { respond } from '../metrics/model/pages.js';
import type { Page } from '../metrics/model/sink.js';
import type { Collection } from './data/collection.js';
import { isSameOrigin, TokenGuard } from './guard.js';
import { type Reply, type Resource, resources } from './resources.js';

type Authorize = (req: IncomingMessage) => boolean | Promise<boolean>;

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
      respond(
        res,
        status,
        { ...HEADERS, ...headers, 'content-type': `${type}; charset=utf-8` },
        body,
      );
    },
  }));
}
