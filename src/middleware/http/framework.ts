import type { IncomingMessage, ServerResponse } from 'node:http';
import { joinRequest } from '../../compat/mounts.js';
import type { Bag } from '../../metrics/model/bag.js';
import { invalidConfig } from '../../metrics/model/options.js';
import { findPage, servePage } from '../../metrics/model/pages.js';
import type { Sink } from '../../metrics/model/sink.js';
import { outboxOf } from '../../metrics/outbox-of.js';
import { type Check, isObject } from '../../support/checks.js';
import { REQUEST } from '../../support/shared.js';
import { type WasBypassed, watchForLateMount } from './late-mount.js';
import type { MiddlewareOptions } from './options.js';
import { mountSink, type RequestState, WatchedRequest } from './request.js';
import type { RequestRoute } from './route.js';

/**
 * All that differs between frameworks. `Args` is what a handler gets, such as `[req, res]`. The
 * first of them carries the bag as `metrics`.
 */
export interface Framework<Args extends [object, ...unknown[]], Route extends RequestRoute> {
  /** The key of the request's state on that first argument. */
  readonly slot: symbol;
  /** For options that only this framework has, which its route reads. */
  readonly ownChecks?: Record<string, Check>;
  req(args: Args): IncomingMessage;
  res(args: Args): ServerResponse;
  /** The URL as the client sent it. */
  url(args: Args): string;
  /** Whether the request is below a mount, and so has only the rest of that in `req.url`. */
  isMounted(args: Args): boolean;
  readonly wasBypassed?: WasBypassed;
  /** Starts to follow a new request through the framework's router. */
  watchRoute(args: Args): Route;
}

/** What `metrics()` does for each request: it starts or joins the bag, and then calls `next`. */
export function recordRequests<Args extends [object, ...unknown[]], Route extends RequestRoute>(
  framework: Framework<Args, Route>,
  sink: Sink,
  options: MiddlewareOptions<Args>,
): <T>(args: Args, next: () => T) => T {
  const mount = mountSink(sink, options, framework.ownChecks);
  if (framework.wasBypassed) watchForLateMount(mount, framework.wasBypassed);

  function start(args: Args): RequestState<Route> {
    const route = framework.watchRoute(args);
    const req: IncomingMessage & { [REQUEST]?: RequestState<RequestRoute> } = framework.req(args);
    const inner = req[REQUEST]?.enter(route, args);
    inner?.join(mount);
    if (inner) return inner;
    const request = new WatchedRequest(
      mount,
      req,
      framework.res(args),
      args,
      route,
      framework.url(args),
    );
    req[REQUEST] = request;
    return request;
  }

  function join(request: RequestState<Route>, args: Args): void {
    joinRequest(request, mount, args[0], () => framework.watchRoute(args));
  }

  return (args, next) => {
    const holder = args[0] as Record<symbol, RequestState<Route>> & { metrics: Bag };
    let request = holder[framework.slot];
    if (request) join(request, args);
    else {
      request = holder[framework.slot] = start(args);
      holder.metrics = request.bag;
    }
    request.route.passed(mount);
    return request.proceed(mount, next);
  };
}

/** What `endpoints()` does for each request: it gives what serves its page, if it asks for one. */
export function findPages<Args extends [object, ...unknown[]]>(
  framework: Framework<Args, RequestRoute>,
  sink: Sink,
  ignored: unknown,
): (args: Args) => (() => Promise<void>) | undefined {
  const outbox = outboxOf(sink, 'endpoints()');
  if (isObject(ignored) || typeof ignored === 'string') {
    const message =
      'endpoints() takes only a sink, and ignored its other argument. A path, port or token belongs to the ' +
      "sink, as in prometheus({ path: '/stats' }). Pass other options to metrics(), and combine two sinks with fanout().";
    outbox.report(invalidConfig(message));
  }
  outbox.open();
  return (args) => {
    const req = framework.req(args);
    const url =
      framework.isMounted(args) && !findPage(sink.pages, req.url) ? framework.url(args) : req.url;
    const page = findPage(sink.pages, url);
    if (!page) return undefined;
    // A page makes its links from the URL that it was found by.
    req.url = url;
    (args[0] as Record<symbol, { bag: Bag }>)[framework.slot]?.bag.setRoute(page.path);
    return () => servePage(page, req, framework.res(args), outbox);
  };
}
