import type { IncomingHttpHeaders } from 'node:http';
import { node } from '../../support/node.js';
import { copyText } from '../../support/text.js';
import type { Trace } from './record.js';

/** What a caller's headers say. B3 may give ids without a decision, or a decision without ids. */
export interface Caller {
  readonly traceId?: string;
  readonly spanId?: string;
  readonly sampled: boolean | undefined;
  /** W3C's flag for a trace id that is random. */
  readonly isRandom?: boolean;
  /** W3C's `tracestate`, as it came. */
  readonly state?: string | undefined;
  /** B3's flag, which implies that it is sampled. */
  readonly isDebug?: boolean;
}

const TRACEPARENT =
  /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-[^,]*)?$/;
const B3 =
  /^(?!0+-)([\da-f]{16}|[\da-f]{32})-(?!0{16})([\da-f]{16})(?:-([01d])(?:-[\da-f]{16})?)?$/;
const B3_DECISIONS = new Map<unknown, boolean>(
  Object.entries({ 0: false, false: false, 1: true, true: true, d: true }),
);

/** Reads W3C `traceparent`, else B3 in either form. Malformed headers count as absent. */
export function readCaller(headers: IncomingHttpHeaders): Caller | undefined {
  const caller = readW3c(headers) ?? readAnyB3(headers);
  const isDebug =
    caller?.sampled &&
    (headers['x-b3-flags'] === '1' || /^(?:[\da-f]+-[\da-f]+-)?d(?:-|$)/.test(String(headers.b3)));
  return caller && isDebug ? { ...caller, isDebug } : caller;
}

function readW3c({ traceparent, tracestate }: IncomingHttpHeaders): Caller | undefined {
  const match = typeof traceparent === 'string' && TRACEPARENT.exec(traceparent);
  if (!match) return undefined;
  const [, version, traceId = '', spanId = '', hex = '', extra] = match;
  if (version === '00' && extra) return undefined;
  return withFlags(traceId, spanId, Number.parseInt(hex, 16), tracestate?.toString());
}

export function withFlags(
  traceId: string,
  spanId: string,
  flags: number,
  state: string | undefined,
): Caller {
  return { traceId, spanId, sampled: (flags & 1) !== 0, isRandom: (flags & 2) !== 0, state };
}

function readAnyB3(headers: IncomingHttpHeaders): Caller | undefined {
  const { b3 } = headers;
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
  const ids = node.crypto.randomBytes(24).toString('hex');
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

/** `caller` has what is passed on beside the ids. */
export function outgoingHeaders(
  { traceId, sampled }: Pick<Caller, 'sampled'> & { traceId: string },
  spanId: string,
  caller: Caller | undefined,
): Record<string, string> {
  const flags = (sampled ? 1 : 0) + (caller?.isRandom ? 2 : 0);
  const tracestate = validState(caller?.state ?? '');
  return {
    traceparent: `00-${traceId.padStart(32, '0')}-${spanId}-0${flags}`,
    ...(tracestate && { tracestate }),
    'x-b3-traceid': traceId,
    'x-b3-spanid': spanId,
    ...(caller?.isDebug ? { 'x-b3-flags': '1' } : { 'x-b3-sampled': sampled ? '1' : '0' }),
  };
}

const MAX_MEMBERS = 32;
const MEMBER = /^([a-z\d][a-z\d_*/@-]{0,255})=[ -+\--<>-~]{0,255}[!-+\--<>-~]$/;

/** One bad member spoils the list. Of two with one key, the first is the newer. */
function validState(state: string): string {
  const members = state
    .split(',')
    .map((member) => member.trim())
    .filter(Boolean);
  const keys = members.map((member) => MEMBER.exec(member)?.[1]);
  if (members.length > MAX_MEMBERS || keys.includes(undefined)) return '';
  return members.filter((_, i) => keys.indexOf(keys[i]) === i).join();
}
