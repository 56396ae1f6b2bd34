import type { ServerResponse } from 'node:http';
import type { Reporter } from '../../metrics/model/errors.js';
import { UNMATCHED } from '../../metrics/model/labels.js';
import type { RouteFinder } from '../../metrics/recording/work.js';
import { statusSent } from './ending.js';
import { hostRoute } from './hosts.js';

/** Stands for a mount prefix whose declared form cannot be known. */
export const UNKNOWN_MOUNT = '(mount)';

/** A declared path, or a RegExp, below a prefix. A router's `/` is the prefix itself. */
export function joinRoute(prefix: string, path: unknown): string {
  return prefix + (path === '/' ? '' : path) || '/';
}

/** A mount's label: its template for the mount itself, and with `/*` for all below it. */
export function mountLabel(template: string, urlBelow: string): string {
  const isItself = /^(?:\w+:\/\/[^/?]*)?\/?(?:\?|$)/.test(urlBelow);
  return isItself ? template : `${template}/*`;
}

/** Whether a declared path, or one of its aliases, has a wildcard. */
export function isCatchAll(path: unknown): boolean {
  return /\*|\.\+/.test(String(path));
}

/**
 * Finds the route that a request was bound for, among those that have not passed it on. A catch-all for every
 * method is most likely a guard in front of the real route, so it is tried last.
 */
export function findBoundFor<Route extends { path?: unknown }>(
  method: string,
  passedOn: readonly Route[] | undefined,
  takes: (route: Route, method: string) => boolean,
  find: (accepts: (route: Route) => boolean) => string | undefined,
): string | undefined {
  const isOpen = (route: Route): boolean => takes(route, method) && !passedOn?.includes(route);
  const isGuard = (route: Route): boolean => isCatchAll(route.path) && takes(route, 'TRACE');
  return find((route) => isOpen(route) && !isGuard(route)) ?? find(isOpen);
}

/** What Feathers, on either framework, leaves on a request that it passed to a service. */
export interface FeathersRequest {
  lookup?: { service?: unknown; params?: object };
}

export function serviceRoute(app: unknown, { lookup }: FeathersRequest): string | undefined {
  const services = lookup?.service && (app as { services?: Record<string, unknown> }).services;
  const found = Object.entries(services || {}).find(([, service]) => service === lookup?.service);
  if (!found) return undefined;
  return joinRoute(
    found[0] === '/' ? '' : `/${found[0]}`,
    '__id' in (lookup?.params ?? {}) ? '/:id' : '/',
  );
}

export interface RouteMount extends Reporter {
  readonly options: { readonly routeRejected?: boolean | undefined };
}

/** Chooses a request's route from what one framework can tell. */
export abstract class RequestRoute implements RouteFinder {
  private namesRejected = false;
  abstract readonly hasRoute: boolean;

  constructor(protected readonly res: ServerResponse) {}

  /** Takes what a mount's options say about routes. All mounts of a request share one route. */
  passed({ options }: RouteMount): void {
    if (options.routeRejected) this.namesRejected = true;
  }

  route(): string {
    try {
      const ran = this.ran();
      if (ran !== undefined && !ran.includes('*')) return ran;
      return hostRoute(this.res.req) ?? ran ?? this.rejected() ?? this.mounted() ?? UNMATCHED;
    } catch {
      // The app, or a package in it, may have put anything where the router keeps its state.
      return UNMATCHED;
    }
  }

  /** The template of the last route that ran. */
  protected abstract ran(): string | undefined;

  /** The template of the route that the request was bound for. It runs none of the app's code. */
  protected wouldRun(_method: string | undefined): string | undefined {
    return undefined;
  }

  /** The label of the mount that answered, or that has the request now. */
  protected mounted(): string | undefined {
    return undefined;
  }

  private rejected(): string | undefined {
    if (!this.namesRejected) return undefined;
    const { method, headers } = this.res.req;
    // A CORS preflight is answered before the route that it asks about.
    const asked =
      method === 'OPTIONS' && this.res.headersSent && headers['access-control-request-method'];
    if (asked) return this.wouldRun(asked);
    return (statusSent(this.res) ?? 0) >= 400 ? this.wouldRun(method) : undefined;
  }
}
