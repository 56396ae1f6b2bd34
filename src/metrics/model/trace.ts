import { randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { copyText } from '../../support/text.js';
import type { Trace } from './record.js';

/** What a caller's headers say. B3 may give ids without a decision, or a decision without ids. */
export interface Caller {
  readonly traceId?: string;
  readonly spanId?: string;
  readonly sampled: boolean | undefined;
}

const TRACEPARENT =
  /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-.*)?$/;
const B3 =
  /^(?!0+-)([\da-f]{16}|[\da-f]{32})-(?!0{16})([\da-f]{16})(?:-([01d])(?:-[\da-f]{16})?)?$/;
const B3_DECISIONS = new Map<unknown, boolean>(
  Object.entries({ 0: false, false: false, 1: true, true: true, d: true }),
);

/** Reads W3C `traceparent`, else B3 in either form. Malformed headers count as absent. */
export function readCaller(headers: IncomingHttpHeaders): Caller | undefined {
  const { traceparent, b3 } = headers;
  const w3c = typeof traceparent === 'string' && TRACEPARENT.exec(traceparent);
  if (w3c) {
    const [, version, traceId = '', spanId = '', flags = '', extra] = w3c;
    const sampled = (Number.parseInt(flags, 16) & 1) === 1;
    if (version !== '00' || !extra) return { traceId, spanId, sampled };
  }
  const single = b3 === undefined ? undefined : readB3(String(b3), B3_DECISIONS.get(b3));
  if (single) return single;
  const traceId = headers['x-b3-traceid'];
  const decision = headers['x-b3-flags'] === '1' ? 'd' : headers['x-b3-sampled'];
  if (traceId === undefined && decision === undefined) return undefined;
  return readB3(`${traceId}-${headers['x-b3-spanid']}`, B3_DECISIONS.get(decision));
}

function readB3(ids: string, sampled: boolean | undefined): Caller | undefined {
  const [, traceId, spanId, decision] = B3.exec(ids) ?? [];
  if (traceId && spanId) return { traceId, spanId, sampled: B3_DECISIONS.get(decision) ?? sampled };
  return sampled === undefined ? undefined : { sampled };
}

export function startTrace(caller: Caller | undefined, sampleRate: number): Trace {
  const ids = randomBytes(24).toString('hex');
  return {
    // A part of a header would keep all of it alive.
    traceId: caller?.traceId ? copyText(caller.traceId, 32) : ids.slice(0, 32),
    spanId: ids.slice(32),
    parentSpanId: caller?.spanId ? copyText(caller.spanId, 16) : null,
    sampled: caller?.sampled ?? Math.random() < sampleRate,
  };
}

export function spanIdOf(trace: Trace, timerId: number): string {
  const id = BigInt.asUintN(64, BigInt(`0x${trace.spanId}`) + BigInt(timerId));
  return id.toString(16).padStart(16, '0');
}

export function outgoingHeaders(
  { traceId, sampled }: Trace,
  spanId: string,
): Record<string, string> {
  return {
    traceparent: `00-${traceId.padStart(32, '0')}-${spanId}-${sampled ? '01' : '00'}`,
    'x-b3-traceid': traceId,
    'x-b3-spanid': spanId,
    'x-b3-sampled': sampled ? '1' : '0',
  };
}
