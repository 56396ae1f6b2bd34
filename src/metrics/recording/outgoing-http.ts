// Node and undici tell of each outgoing request on diagnostics channels, so nothing is patched.

import { AsyncResource } from 'node:async_hooks';
import { subscribe } from 'node:diagnostics_channel';
import { errorMonitor } from 'node:events';
import type { ClientRequest, IncomingMessage } from 'node:http';
import { shared } from '../../support/shared.js';
import { pathOf } from '../../support/url-path.js';
import type { Call } from '../model/call.js';
import { SERVER } from '../model/call.js';
import { callErrorType } from '../model/cause.js';
import { failure, strayReporter } from '../model/errors.js';
import { METHOD, methodLabel } from '../model/labels.js';
import { HTTP_CLIENT_DURATION } from '../model/names.js';
import { startCall } from './here.js';

interface UndiciRequest {
  origin: string | URL;
  method: string;
  path: string;
  upgrade?: unknown;
}

interface UndiciEvent {
  request: UndiciRequest;
  response: { statusCode: number };
  error: unknown;
}

interface NodeEvent {
  request: ClientRequest;
  response: IncomingMessage;
  error: unknown;
}

/** How `fetch` cancels the body of a response that the app has let go of. */
const COLLECTED = 'Response object has been garbage collected';

/** `undefined` for a request that is known and not timed. */
const calls = new WeakMap<object, Call | undefined>();

/** From now on, outgoing requests are offered to the bag of the code that makes them. */
export function watchOutgoingHttp(): void {
  shared('outgoingHttp', () => {
    on<UndiciEvent>('undici:request:create', ({ request }) => startUndici(request));
    // These come in the context of whoever opened the connection.
    on<UndiciEvent>('undici:request:headers', ({ request, response: { statusCode } }) => {
      if (statusCode >= 200) calls.get(request)?.answered(statusCode);
    });
    on<UndiciEvent>('undici:request:trailers', ({ request }) => calls.get(request)?.end());
    on<UndiciEvent>('undici:request:error', ({ request, error }) => {
      if (error === COLLECTED) calls.get(request)?.endUnread();
      else calls.get(request)?.end(callErrorType(error));
    });
    // Node 20 has no `created`, and a request may be answered or fail before its `start`.
    on<NodeEvent>('http.client.request.created', ({ request }) => callOf(request));
    on<NodeEvent>('http.client.request.start', ({ request }) => callOf(request));
    on<NodeEvent>('http.client.request.error', ({ request, error }) =>
      callOf(request)?.end(callErrorType(error)),
    );
    on<NodeEvent>('http.client.response.finish', ({ request, response }) => {
      const call = callOf(request);
      if (call) followBody(call, response);
    });
    return true;
  });
}

/** What a subscriber throws would end the process. */
function on<Event>(channel: string, listener: (event: Event) => unknown): void {
  subscribe(channel, (event) => {
    try {
      listener(event as Event);
    } catch (cause) {
      strayReporter.report(failure('CALLBACK_FAILED', 'An outgoing call was not timed', cause));
    }
  });
}

function start(method: string, host: string, url: string): Call | undefined {
  return startCall({
    name: HTTP_CLIENT_DURATION,
    labels: { [METHOD]: methodLabel(method), [SERVER]: host || '_OTHER' },
    details: { path: pathOf(url) },
  });
}

function startUndici(request: UndiciRequest): void {
  const { origin, method, path, upgrade } = request;
  // No channel tells of the end of these.
  if (upgrade || method === 'CONNECT') return;
  const begin = (): Call | undefined => start(method, hostOf(String(origin)), path);
  // A pool that is full makes the request later, for another caller. Its handler knows its own.
  const handler = handlerOf(request);
  const call = handler instanceof AsyncResource ? handler.runInAsyncScope(begin) : begin();
  if (call) calls.set(request, call);
}

/** What the last request had, since most are like it. */
const last: { origin: string; host: string; handlerKey?: symbol | undefined } = {
  origin: '',
  host: '',
};

function hostOf(origin: string): string {
  if (origin === last.origin) return last.host;
  const [, v6, name] = /\/\/(?:[^/]*@)?(?:\[(.*)\]|([^:/]*))/.exec(origin) ?? [];
  last.origin = origin;
  last.host = v6 ?? name ?? '';
  return last.host;
}

/** Each copy of undici has its own key. */
function handlerOf(request: object): unknown {
  if (!(last.handlerKey && last.handlerKey in request))
    last.handlerKey = Object.getOwnPropertySymbols(request).find(
      (each) => each.description === 'handler',
    );
  return last.handlerKey && (request as Record<symbol, unknown>)[last.handlerKey];
}

function callOf(request: ClientRequest): Call | undefined {
  if (calls.has(request)) return calls.get(request);
  const call = start(request.method, request.host?.toLowerCase(), request.path);
  calls.set(request, call);
  if (!call) return undefined;
  request.on(errorMonitor, (error) => call.end(callErrorType(error)));
  request.on('close', () => {
    const { res } = request as { res?: IncomingMessage & { upgrade: boolean } };
    if (!res) return call.end('AbortError');
    if (!res.upgrade) return;
    call.answered(res.statusCode ?? 0);
    call.end();
  });
  return call;
}

function followBody(call: Call, response: IncomingMessage): void {
  call.answered(response.statusCode ?? 0);
  response.on('end', () => call.end());
  response.on('close', () => {
    if (response.complete) call.end();
    else call.end(response.errored ? callErrorType(response.errored) : 'AbortError');
  });
}
