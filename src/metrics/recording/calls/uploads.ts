// A monitoring agent uploads from within whichever request filled its buffer, but not for that request.

import type { Call, CallKind, CallTarget } from '../../model/call.js';
import { context } from '../../model/context.js';
import { startCall } from '../here.js';
import { httpSent } from './http-sent.js';

const SENTRY = /\/api\/\d+\/envelope\/$/;
const OTLP = 'OTel-OTLP-Exporter-JavaScript';

/** Starts an HTTP call. An upload of Sentry or of an OTLP exporter belongs to no request. */
export function startHttpCall(kind: CallKind, url: string, userAgent?: unknown): Call | undefined {
  const { method, path = '' } = kind.target ?? {};
  const isUpload = method === 'POST' && (SENTRY.test(path) || String(userAgent).includes(OTLP));
  const call =
    isUpload && context.getStore()?.bag ? context.run(undefined, startCall, kind) : startCall(kind);
  call?.witness?.sent(() => httpSent(kind.target as CallTarget, url));
  return call;
}
