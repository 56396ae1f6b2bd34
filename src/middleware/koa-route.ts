import { type RouteSource, UNMATCHED } from '../metrics/scope.js';
import { joinRoute, UNKNOWN_MOUNT } from './route-labels.js';

/** What @koa/router and koa-mount keep on the context. */
export interface RoutedContext {
  method: string;
  path: string;
  originalUrl: string;
  matched?: { path: string | RegExp; methods: string[] }[];
  mountPath?: string;
}

/** The last route that @koa/router ran. It sets `routerPath` for its middleware's patterns too. */
export class KoaRoute implements RouteSource {
  /** What `ctx.routerPath` holds. */
  value: unknown = undefined;
  private template = UNMATCHED;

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
