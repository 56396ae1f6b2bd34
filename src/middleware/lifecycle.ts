import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Bag } from '../metrics/bag.js';
import { channelOf } from '../metrics/channel.js';
import { context, type Frame } from '../metrics/context.js';
import { failure } from '../metrics/errors.js';
import { Mount } from '../metrics/mount.js';
import { checkOptions } from '../metrics/options.js';
import { Recorder } from '../metrics/recorder.js';
import { type Outlet, type RouteSource, Scope } from '../metrics/scope.js';
import { METHODS } from '../metrics/seal.js';
import type { Sink } from '../metrics/sink.js';
import { readCaller } from '../metrics/trace.js';
import { type MiddlewareOptions, middlewareChecks } from './options.js';
import { type EndListener, onResponseEnd } from './response-end.js';
import { sendServerTiming } from './server-timing.js';

/** What one `metrics()` call does at the start and the end of each request. */
export class RequestMount<Args extends unknown[]> extends Mount {
  private readonly options: MiddlewareOptions<Args>;
  private readonly active: { count: number };

  constructor(sink: Sink, options: MiddlewareOptions<Args>) {
    const channel = channelOf(sink, 'metrics()');
    checkOptions('metrics()', options, middlewareChecks);
    const labels = typeof options.labels === 'function' ? undefined : options.labels;
    super(channel, { ...options, labels }, options.timeRequests ?? false);
    this.options = { ...options };
    this.active = this.isTimed ? channel.activeRequests(this.labels.labels) : { count: 0 };
    channel.addHandler(this.onError);
    channel.open();
  }

  started(scope: Scope, res: ServerResponse, args: Args): void {
    this.active.count++;
    const { serverTiming } = this.options;
    if (!serverTiming) return;
    sendServerTiming(
      res,
      scope,
      () => serverTiming === true || this.ask('serverTiming', serverTiming, args),
    );
  }

  ended(outlet: Outlet, args: Args): void {
    this.active.count--;
    const { skip, labels } = this.options;
    if (skip && this.ask('skip', skip, args)) outlet.isSkipped = true;
    else if (typeof labels === 'function') {
      outlet.labels = outlet.labels.with(this.ask('labels', labels, args), this);
    }
  }

  private ask<T>(option: string, callback: (...args: Args) => T, args: Args): T | undefined {
    try {
      const answer = callback(...args);
      if (!(answer instanceof Promise)) return answer;
      answer.catch(() => {});
      throw new TypeError('it returned a promise, but must answer at once');
    } catch (cause) {
      this.report(failure('CALLBACK_FAILED', `The ${option} function was ignored`, cause));
      return undefined;
    }
  }
}

/** One request, from the first mount that it passes to the end of its response. */
export class Exchange<Args extends unknown[], Route extends RouteSource> implements EndListener {
  readonly bag: Bag;
  private readonly scope: Scope;
  private frame: Frame | undefined = undefined;

  constructor(
    mount: RequestMount<Args>,
    private readonly req: IncomingMessage,
    private readonly res: ServerResponse,
    private readonly args: Args,
    readonly route: Route,
  ) {
    const { method = '', headers } = req;
    const known = METHODS.includes(method) ? method : '_OTHER';
    this.scope = new Scope(mount, known, route, readCaller(headers));
    this.bag = new Recorder(this.scope);
    mount.started(this.scope, res, args);
    onResponseEnd(req, res, this);
  }

  /** For a further mount on the way. One whose sink has the request already adds nothing. */
  join(mount: RequestMount<Args>): void {
    const { scope } = this;
    if (!scope.interval.isOpen) return;
    if (scope.outlets.some((outlet) => outlet.mount.channel === mount.channel)) return;
    scope.attach(mount);
    mount.started(scope, this.res, this.args);
  }

  /** Calls the rest of the app, where the free functions find this request's bag. */
  proceed<T>(mount: Mount, next: () => T): T {
    if (!mount.ambient) return next();
    if (!this.frame) {
      this.frame = { bag: this.bag, timer: undefined };
      if (mayHaveBody(this.req)) this.bindRequestEvents();
    }
    return context.run(this.frame, next);
  }

  ended(status: number, aborted: boolean): void {
    if (aborted) this.bindRequestEvents();
    for (const outlet of this.scope.outlets) {
      (outlet.mount as RequestMount<Args>).ended(outlet, this.args);
    }
    this.scope.end(status, aborted ? 'aborted' : undefined);
  }

  /** A body's pieces and an abort come from the socket, outside the request's context. */
  private bindRequestEvents(): void {
    const { req, frame } = this;
    if (!frame) return;
    const emit = req.emit.bind(req) as (...args: unknown[]) => boolean;
    req.emit = (...args: unknown[]): boolean =>
      context.getStore()?.bag === frame.bag ? emit(...args) : context.run(frame, emit, ...args);
  }
}

function mayHaveBody({ headers }: IncomingMessage): boolean {
  return (
    headers['content-length'] !== undefined ||
    headers['transfer-encoding'] !== undefined ||
    headers[':method'] !== undefined
  );
}
