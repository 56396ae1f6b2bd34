import { UNMATCHED } from '../../metrics/model/labels.js';
import type { RouteFinder } from '../../metrics/recording/draft.js';
import { joinRoute, UNKNOWN_MOUNT } from '../http/route-labels.js';
import { type MountLayer, matchMount } from './mounts.js';

interface Route {
  path?: unknown;
}

interface Layer extends MountLayer {
  name?: string;
  route?: Route;
  handle: Mountable;
}

/** A router, an app, or any other middleware. */
interface Mountable {
  stack?: Layer[];
  parent?: Mountable;
  mountpath?: unknown;
  lazyrouter?: unknown;
  _router?: Mountable;
  router?: Mountable;
}

interface RoutedRequest {
  app?: unknown;
  baseUrl?: string;
  route?: unknown;
  [SLOT]?: { route: ExpressRoute };
}

export const SLOT = Symbol.for('reqstats.express');

const watchedRoute: PropertyDescriptor & ThisType<RoutedRequest> = {
  configurable: true,
  enumerable: true,
  get(): unknown {
    return this[SLOT]?.route.value;
  },
  set(route: unknown): void {
    this[SLOT]?.route.chosen(route, this.baseUrl, this.app);
  },
};

/** A router may be mounted inside itself. */
const MAX_DEPTH = 32;
/** The last answer for each route, which is the answer for good unless a mount has parameters. */
const latest = new WeakMap<Route, { baseUrl: string; root: unknown; template: string }>();

/** Where Express stood when it last chose a route. Later is too late: errors unwind `baseUrl`. */
export class ExpressRoute implements RouteFinder {
  /** What `req.route` holds. */
  value: unknown = undefined;
  private baseUrl = '';
  private app: unknown = undefined;
  private readonly firstApp: unknown;

  constructor(req: RoutedRequest) {
    this.firstApp = req.app;
    if (req.route) this.chosen(req.route, req.baseUrl, req.app);
    Object.defineProperty(req, 'route', watchedRoute);
  }

  chosen(route: unknown, baseUrl: string | undefined, app: unknown): void {
    this.value = route;
    this.baseUrl = baseUrl ?? '';
    this.app = app;
  }

  route(): string {
    const { baseUrl, firstApp } = this;
    const route = this.value as Route | null | undefined;
    if (typeof route !== 'object' || route?.path === undefined) return UNMATCHED;
    const known = latest.get(route);
    if (known?.baseUrl === baseUrl && known.root === firstApp) return known.template;
    const prefix = this.findPrefix(route) ?? (baseUrl === '' ? '' : UNKNOWN_MOUNT);
    const paths = [route.path].flat(MAX_DEPTH).map((path) => joinRoute(prefix, path));
    const template = paths.join(',');
    latest.set(route, { baseUrl, root: firstApp, template });
    return template;
  }

  private findPrefix(route: Route): string | undefined {
    try {
      const root = ancestry(this.firstApp).at(-1);
      return root && this.search(root, this.baseUrl, route, 0);
    } catch {
      // A mount that the request never passed may fail to decode its path.
      return undefined;
    }
  }

  /** The templates of the mounts that lead from `owner` to the route and take exactly `rest`. */
  private search(owner: Mountable, rest: string, route: Route, depth: number): string | undefined {
    const stack = stackOf(owner);
    if (!stack || depth > MAX_DEPTH) return undefined;
    if ((rest === '' || rest === '/') && stack.some((layer) => layer.route === route)) return '';
    let fallback: string | undefined;
    for (const layer of stack) {
      if (layer.route) continue;
      // Express hides a sub-app in a closure, so try the one that the request is known to be in.
      const subApp =
        layer.name === 'mounted_app' && ancestry(this.app).find((app) => app.parent === owner);
      const inner = subApp || layer.handle;
      const mount = stackOf(inner) && matchMount(layer, rest);
      const below = mount && this.search(inner, rest.slice(mount.length), route, depth + 1);
      if (!mount || below === undefined) continue;
      // `mountpath` tells overlapping sub-apps apart, but knows only an app's last mount.
      if (!subApp || [subApp.mountpath].flat().includes(mount.template || '/'))
        return mount.template + below;
      fallback ??= mount.template + below;
    }
    return fallback;
  }
}

function ancestry(app: unknown): Mountable[] {
  const apps: Mountable[] = [];
  for (let each = app as Mountable | undefined; each && apps.length < MAX_DEPTH; each = each.parent)
    apps.push(each);
  return apps;
}

function stackOf(owner: Mountable): Layer[] | undefined {
  // Express 4 throws on reading `app.router`.
  const stack = owner.stack ?? (owner.lazyrouter ? owner._router : owner.router)?.stack;
  return Array.isArray(stack) ? stack : undefined;
}
