import { UNMATCHED } from '../../metrics/model/labels.js';
import type { RouteFinder } from '../../metrics/recording/draft.js';
import { joinRoute, UNKNOWN_MOUNT } from '../http/route-labels.js';

/** What @koa/router and koa-mount keep on the context. */
interface RoutedContext {
  method: string;
  path: string;
  originalUrl: string;
  matched?: { path: string | RegExp; methods: string[] }[];
  mountPath?: string;
  routerPath?: unknown;
  [SLOT]?: { route: KoaRoute };
}

export const SLOT = Symbol.for('reqstats.koa');

const watchedRouterPath: PropertyDescriptor & ThisType<RoutedContext> = {
  configurable: true,
  enumerable: true,
  get(): unknown {
    return this[SLOT]?.route.value;
  },
  set(path: unknown): void {
    this[SLOT]?.route.entered(path, this);
  },
};

/** The last route that @koa/router ran. It sets `routerPath` for its middleware's patterns too. */
export class KoaRoute implements RouteFinder {
  /** What `ctx.routerPath` holds. */
  value: unknown = undefined;
  private template = UNMATCHED;

  constructor(ctx: RoutedContext) {
    if (ctx.routerPath) this.entered(ctx.routerPath, ctx);
    Object.defineProperty(ctx, 'routerPath', watchedRouterPath);
  }

  entered(path: unknown, ctx: RoutedContext): void {
    this.value = path;
    const isRoute = ctx.matched?.some(
      (layer) => layer.path === path && layer.methods.includes(ctx.method),
    );
    if (isRoute) this.template = joinRoute(mountPrefix(ctx), path);
  }

  route(): string {
    return this.template;
  }
}

/** koa-mount keeps only the innermost prefix, and leaves it set after the request moves on. */
function mountPrefix(ctx: RoutedContext): string {
  if (typeof ctx.mountPath !== 'string') return '';
  const [original = ''] = ctx.originalUrl.split('?');
  if (original === ctx.path) return '';
  const prefix = ctx.mountPath.replace(/\/$/, '');
  const isWhole = original === prefix + ctx.path || (original === prefix && ctx.path === '/');
  return isWhole ? prefix : UNKNOWN_MOUNT + prefix;
}
