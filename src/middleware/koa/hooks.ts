// Routers and koa-mount tell where a request is only by setting properties of its context. So
// those become accessors on `app.context`, which is where Koa has apps extend it.
import { KOA, shared } from '../../support/shared.js';

const WATCHED = ['routerPath', 'routerName', 'mountPath'] as const;
const ROUTER_PATH = Symbol('routerPath');
const ROUTER_NAME = Symbol('routerName');
const MOUNT_PATH = Symbol('mountPath');

export type WatchedKey = (typeof WATCHED)[number] | 'path';

interface Hooked extends Record<symbol, unknown> {
  /** Another copy's route may have no `changed`. */
  [KOA]?: { route: { changed?(key: WatchedKey): void } };
  request: { path: string };
}

/** Written out, since V8 cannot make code fast that is shared among keys. */
const accessors: Record<(typeof WATCHED)[number], unknown> & ThisType<Hooked> = {
  get routerPath(): unknown {
    return this[ROUTER_PATH];
  },
  set routerPath(value) {
    this[ROUTER_PATH] = value;
    this[KOA]?.route.changed?.('routerPath');
  },
  get routerName(): unknown {
    return this[ROUTER_NAME];
  },
  set routerName(value) {
    this[ROUTER_NAME] = value;
    this[KOA]?.route.changed?.('routerName');
  },
  get mountPath(): unknown {
    return this[MOUNT_PATH];
  },
  set mountPath(value) {
    this[MOUNT_PATH] = value;
    this[KOA]?.route.changed?.('mountPath');
  },
};

const hooked = shared('koaHooks', () => new WeakSet<object>());

export function hookContext(ctx: { app?: { context?: object } }): void {
  const prototype = ctx.app?.context;
  if (prototype && !hooked.has(prototype)) {
    hooked.add(prototype);
    for (const key of WATCHED) watch(prototype, key);
    watchPath(prototype);
  }
  // What was put on the context itself would hide the hooks.
  for (const key of WATCHED) {
    if (!Object.hasOwn(ctx, key)) continue;
    const value = Reflect.get(ctx, key);
    if (Reflect.deleteProperty(ctx, key)) Reflect.set(ctx, key, value);
  }
}

function watch(prototype: object, key: WatchedKey): void {
  const value = Reflect.get(prototype, key);
  const accessor = { ...Object.getOwnPropertyDescriptor(accessors, key), enumerable: false };
  if (Reflect.defineProperty(prototype, key, accessor)) Reflect.set(prototype, key, value);
}

/** Koa's own accessor is on the next prototype. */
function watchPath(prototype: object): void {
  if (Object.hasOwn(prototype, 'path')) return;
  const inherited = Object.getPrototypeOf(prototype);
  Reflect.defineProperty(prototype, 'path', {
    configurable: true,
    enumerable: true,
    get(this: Hooked): string {
      return this.request.path;
    },
    set(this: Hooked, path: string): void {
      Reflect.set(inherited, 'path', path, this);
      this[KOA]?.route.changed?.('path');
    },
  });
}
