// Reads an app's stack of layers, and changes nothing in it.

import { shared } from '../../support/shared.js';
import type { WasBypassed } from '../http/late-mount.js';
import { joinRoute } from '../http/route.js';
import { type MountLayer, matchMount, tryMatch } from './mount-path.js';

/** A router may be mounted inside itself. */
const MAX_DEPTH = 32;

export interface Route {
  path?: unknown;
  methods?: Record<string, boolean | undefined>;
  stack?: Layer[];
}

export interface Layer extends MountLayer {
  name?: string;
  route?: Route;
  handle: Mountable;
}

/** A router, an app, or any other middleware. */
export interface Mountable {
  stack?: Layer[];
  params?: Record<string, unknown[]>;
  parent?: Mountable;
  mountpath?: unknown;
  lazyrouter?: unknown;
  _router?: Mountable;
  router?: Mountable;
}

/** Express hides a sub-app in a closure, so its router is known only once a request has entered it. */
export const subAppRouters = shared('subAppRouters', () => new WeakMap<Layer, Mountable>());

export function routerOf(owner: Mountable | undefined): Mountable | undefined {
  // Express 4 throws on reading `app.router`.
  const router = owner?.stack ? owner : owner?.lazyrouter ? owner._router : owner?.router;
  return Array.isArray(router?.stack) ? router : undefined;
}

/** Express offers a HEAD to every route on its path, whatever the route's methods. */
export function takesMethod({ methods }: Route, method = ''): boolean {
  const name = method.toLowerCase();
  return !methods || Boolean(methods._all || methods[name] || (name === 'head' && methods.get));
}

export function templateOf(prefix: string, { path }: Route): string {
  return [path]
    .flat(MAX_DEPTH)
    .map((each) => joinRoute(prefix, each))
    .join(',');
}

/** The app and its parents, outermost last. */
export function ancestry(app: Mountable | undefined): Mountable[] {
  const apps: Mountable[] = [];
  for (let each = app; each && apps.length < MAX_DEPTH; each = each.parent) apps.push(each);
  return apps;
}

/**
 * The templates of the mounts that lead from `owner` to a route or layer, and take exactly `rest`.
 * `app` is the one that the request was in there.
 */
export function findMounts(
  owner: Mountable | undefined,
  rest: string,
  target: Route | Layer,
  app: Mountable | undefined,
  depth = 0,
): string | undefined {
  const stack = routerOf(owner)?.stack;
  if (!stack || depth > MAX_DEPTH) return undefined;
  if ((rest === '' || rest === '/') && stack.some(({ route }) => route === target)) return '';
  let fallback: string | undefined;
  for (const layer of stack) {
    if (layer.route) continue;
    const subApp =
      layer.name === 'mounted_app' && ancestry(app).find(({ parent }) => parent === owner);
    const inner = subApp || layer.handle;
    const mount = (layer === target || routerOf(inner)) && matchMount(layer, rest);
    if (!mount) continue;
    if (layer === target && mount.length === rest.length) return mount.template;
    const below = findMounts(inner, rest.slice(mount.length), target, app, depth + 1);
    if (below === undefined) continue;
    // `mountpath` tells overlapping sub-apps apart, but knows only an app's last mount.
    if (!subApp || [subApp.mountpath].flat().includes(mount.template || '/'))
      return mount.template + below;
    fallback ??= mount.template + below;
  }
  return fallback;
}

/** The template of the first route below `owner` that takes this path, and that `accepts` does. */
export function findRoute(
  owner: Mountable | undefined,
  path: string,
  accepts: (route: Route) => boolean,
  prefix = '',
  depth = 0,
): string | undefined {
  for (const layer of (depth <= MAX_DEPTH && routerOf(owner)?.stack) || []) {
    if (layer.route) {
      if (accepts(layer.route) && matchesRoute(layer, path)) return templateOf(prefix, layer.route);
      continue;
    }
    const inner = subAppRouters.get(layer) ?? routerOf(layer.handle);
    const mount = inner && matchMount(layer, path);
    if (!mount) continue;
    const rest = path.slice(mount.length).replace(/^\/?/, '/');
    const found = findRoute(inner, rest, accepts, prefix + mount.template, depth + 1);
    if (found) return found;
  }
  return undefined;
}

/** A route before the middleware is no mistake if other routes come after it. */
export const wasBypassed: WasBypassed = (req) => {
  const { app, route } = req as { app?: Mountable; route?: Route };
  const stack = (route && routerOf(ancestry(app).at(-1))?.stack) || [];
  const at = stack.findIndex(({ name }) => name === 'reqstats');
  if (at < 0) return undefined;
  const later = stack.slice(at).filter(({ name }) => !name?.startsWith('reqstats'));
  if (later.some((layer) => layer.route || layer.name === 'mounted_app' || routerOf(layer.handle)))
    return undefined;
  return later.length === 0 ? 'surely' : 'maybe';
};

function matchesRoute({ regexp, matchers }: Layer, path: string): boolean {
  // `search` leaves a global expression's `lastIndex` alone.
  return regexp
    ? path.search(regexp) >= 0
    : (matchers?.some((matches) => tryMatch(matches, path)) ?? false);
}
