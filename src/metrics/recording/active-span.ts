// OpenTelemetry's API keeps its state under a global key, so it can be asked without being loaded.

import { subscribe } from 'node:diagnostics_channel';
import { shared } from '../../support/shared.js';
import { type Caller, withFlags } from '../model/trace.js';

const API = Symbol.for('opentelemetry.js.api.1');
const SPAN = Symbol.for('OpenTelemetry Context Key SPAN');

interface Span {
  spanContext(): {
    traceId: string;
    spanId: string;
    traceFlags: number;
    traceState?: { serialize(): string };
  };
}

interface Api {
  context?: { active(): { getValue(key: symbol): Span | undefined } };
}

/** The span of OpenTelemetry's that the calling code runs in, if the app traces with it. */
export function activeSpan(): Caller | undefined {
  const manager = (globalThis as { [API]?: Api })[API]?.context;
  if (!manager) return undefined;
  try {
    const ids = manager.active().getValue(SPAN)?.spanContext();
    if (!ids || !/[1-9a-f]/.test(ids.traceId)) return undefined;
    return withFlags(ids.traceId, ids.spanId, ids.traceFlags, ids.traceState?.serialize());
  } catch {
    // A context manager that fails is the app's to notice. The request goes on without its trace.
    return undefined;
  }
}

/**
 * OpenTelemetry adds its own trace headers to a `fetch` that has ours, and two are invalid. This
 * subscribes after it does, and so can leave only its own.
 */
export function avoidDoubleHeaders(): void {
  shared('undiciTraceHeaders', () => {
    subscribe('undici:request:create', (message) => {
      const { headers } = (message as { request: { headers: unknown } }).request;
      if (!Array.isArray(headers)) return;
      for (const name of ['traceparent', 'tracestate']) {
        const isNamed = (item: unknown, i: number): boolean => i % 2 === 0 && item === name;
        const first = headers.findIndex(isNamed);
        if (first !== headers.findLastIndex(isNamed)) headers.splice(first, 2);
      }
    });
    return true;
  });
}
