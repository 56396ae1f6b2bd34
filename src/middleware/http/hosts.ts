// Hosts with a router of their own, which leave its choice on the request.

import { MAX_VALUE_BYTES, UNMATCHED } from '../../metrics/model/labels.js';
import { HOST_ROUTE } from '../../support/shared.js';
import { copyText } from '../../support/text.js';

const NEXT_META = Symbol.for('NextInternalRequestMeta');
const NEXT_NOT_FOUND = /^\/(?:_not-found|404)$/;

/** The template of the page or route handler that Next.js gave the request to. */
function nextRoute(req: object): string | undefined {
  const page = (req as { [NEXT_META]?: { match?: { definition?: { pathname?: unknown } } } })?.[
    NEXT_META
  ]?.match?.definition?.pathname;
  if (typeof page !== 'string') return undefined;
  return NEXT_NOT_FOUND.test(page) ? UNMATCHED : page;
}

const LOOPBACK_CONTEXT = Symbol.for('loopback.middleware.context');

interface LoopBackContext {
  getSync(key: string, options: object): { path: string } | undefined;
}

function loopBackRoute(req: { [LOOPBACK_CONTEXT]?: LoopBackContext }): string | undefined {
  const route = req[LOOPBACK_CONTEXT]?.getSync('rest.operation.route', { optional: true });
  // For a static file or a 404, LoopBack makes up a route of a third kind, whose path is the URL itself.
  return route && ('_controllerName' in route || '_handler' in route) ? route.path : undefined;
}

function namedRoute(req: object): string | undefined {
  const route: unknown = Reflect.get(req, HOST_ROUTE);
  return route ? copyText(String(route), MAX_VALUE_BYTES) : undefined;
}

export function hostRoute(req: object | undefined): string | undefined {
  return req && (namedRoute(req) ?? nextRoute(req) ?? loopBackRoute(req));
}
