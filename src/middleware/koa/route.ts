import type { ServerResponse } from 'node:http';
import {
  type FeathersRequest,
  findBoundFor,
  isCatchAll,
  joinRoute,
  mountLabel,
  RequestRoute,
  serviceRoute,
} from '../http/route.js';
import { hookContext, type WatchedKey } from './hooks.js';
import { isAnswered, KoaMounts, type MountedContext } from './mounts.js';

interface RouterLayer {
  path: string | RegExp;
  methods: string[];
}

interface Router {
  stack?: RouterLayer[];
  match?(path: string, method: string): { path: RouterLayer[] };
  matchHost?(host: string): boolean;
}

/** What @koa/router, koa-router and koa-mount keep on the context. */
export interface RoutedContext extends FeathersRequest, MountedContext {
  app: { context?: object; middleware?: { router?: Router }[] };
  res: ServerResponse;
  method: string;
  host: string;
  router?: Router;
  matched?: RouterLayer[];
  routerPath?: unknown;
  mountPath?: unknown;
}

/** Follows a request through Koa's routers and mounts. */
export class KoaRoute extends RequestRoute {
  private template: string | undefined = undefined;
  /** While `template` is a catch-all's: what holds again if that only passes the request on. */
  private catchAll: { layer: RouterLayer; earlier: string | undefined } | undefined = undefined;
  private guards: RouterLayer[] | undefined = undefined;
  /** A catch-all that has the request back unanswered, as one that serves static files last. */
  private deferred: string | undefined = undefined;
  private mounts: KoaMounts | undefined = undefined;
  /** The prefix of the last router that had the request. */
  private routerPrefix = '';
  /** For koa-router 7: how many matched layers are known, and those that it has still to run. */
  private pending: { known: number; layers: RouterLayer[] } | undefined = undefined;

  constructor(private readonly ctx: RoutedContext) {
    super(ctx.res);
    hookContext(ctx);
    if (typeof ctx.mountPath === 'string') this.mountsOf().enterEarlier(ctx.mountPath);
    if (ctx.routerPath) this.enterLayer(ctx.routerPath);
  }

  get hasRoute(): boolean {
    return this.template !== undefined;
  }

  changed(key: WatchedKey): void {
    const { ctx } = this;
    if (key === 'routerPath') this.enterLayer(ctx.routerPath);
    else if (key === 'routerName' && ctx.routerPath === undefined)
      this.enterLayer(this.nextLayer());
    else if (key === 'mountPath' && typeof ctx.mountPath === 'string') {
      this.passedOn();
      this.mountsOf().enter(ctx.mountPath);
    } else if (key === 'path') this.mounts?.pathChanged();
  }

  /** The request has reached a further middleware. If it left a catch-all, the result is to be called on its way back. */
  passedOn(): (() => void) | undefined {
    const { catchAll, template, ctx } = this;
    if (!catchAll || isAnswered(ctx)) return undefined;
    this.guards = [...(this.guards ?? []), catchAll.layer];
    this.template = catchAll.earlier;
    this.catchAll = undefined;
    return () => {
      if (!isAnswered(ctx)) this.deferred = template;
    };
  }

  protected ran(): string | undefined {
    // Nothing answered, and Koa sent its own 404.
    if (this.catchAll && this.res.headersSent && this.res.statusCode === 404) this.passedOn();
    if (this.template !== undefined) return this.template;
    const service = serviceRoute(this.ctx.app, this.ctx);
    return service && joinRoute(this.mounts?.answering()?.template ?? '', service);
  }

  protected override wouldRun(method = ''): string | undefined {
    const takes = ({ methods }: RouterLayer, each: string): boolean => methods.includes(each);
    return findBoundFor(method, this.guards, takes, (accepts) => this.find(method, accepts));
  }

  protected override mounted(): string | undefined {
    const mount = this.mounts?.answering();
    if (mount) return mountLabel(mount.template, mount.innerPath);
    return this.res.statusCode < 400 ? this.deferred : undefined;
  }

  private find(method: string, accepts: (layer: RouterLayer) => boolean): string | undefined {
    const { app, matched, path, host } = this.ctx;
    const reached = matched?.find(accepts);
    if (reached) return joinRoute(this.routerPrefix, reached.path);
    for (const { router } of app.middleware ?? []) {
      const route =
        router?.matchHost?.(host) !== false && router?.match?.(path, method).path.find(accepts);
      if (route) return joinRoute('', route.path);
    }
    return undefined;
  }

  private mountsOf(): KoaMounts {
    this.mounts ??= new KoaMounts(this.ctx);
    return this.mounts;
  }

  /** A router names its middleware's patterns too, which are no routes. */
  private enterLayer(path: unknown): void {
    const { matched, method } = this.ctx;
    this.routerPrefix = this.mounts?.prefix ?? '';
    this.passedOn();
    const layer =
      Array.isArray(matched) &&
      matched.find((each) => each.path === path && each.methods.includes(method));
    if (!layer) return;
    this.catchAll = isCatchAll(path) ? { layer, earlier: this.template } : undefined;
    this.template = joinRoute(this.routerPrefix, path);
  }

  /** koa-router 7 does not name the layer that it enters, but it runs the matched ones in order. */
  private nextLayer(): unknown {
    const { matched, router, method } = this.ctx;
    if (!Array.isArray(matched)) return undefined;
    if (this.pending?.known !== matched.length) {
      const layers = matched
        .slice(this.pending?.known)
        .filter((layer) => router?.stack?.includes(layer))
        .filter(({ methods }) => methods.length === 0 || methods.includes(method));
      this.pending = { known: matched.length, layers };
    }
    return this.pending.layers.shift()?.path;
  }
}
