import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { CLIENT_LEFT } from '../../metrics/model/record.js';

const ZERO = '0'.charCodeAt(0);

/** Who cut a response short, as the request timer's `error_type` says it. */
export type Cut = 'aborted' | 'server_closed';

/** Is told once how a response ended, and never before the call that starts to listen has returned. */
export interface EndListener {
  ended(status: number, cut: Cut | undefined): void;
}

export interface Ending {
  /** Tells the listener now, as the process ends with the response still open. */
  cutShort(): void;
}

/** What is known of a response that did not finish. */
export interface Unfinished {
  readonly hasClientLeft: boolean;
  /** `undefined` if no headers went out. */
  readonly status: number | undefined;
  /** The client has all of it, or it is an event stream, which only the client ends. */
  readonly isSatisfied: boolean;
}

export function endUnfinished(
  { hasClientLeft, status, isSatisfied }: Unfinished,
  listener: EndListener,
): void {
  if (!hasClientLeft) listener.ended(status ?? 500, 'server_closed');
  else if (status === undefined) listener.ended(CLIENT_LEFT, 'aborted');
  else listener.ended(status, isSatisfied ? undefined : 'aborted');
}

/** The head of an HTTP/1 response as Node wrote it, or `''`. No public property has it. */
export function headOf(res: ServerResponse): string {
  const { _header } = res as { _header?: unknown };
  return typeof _header === 'string' ? _header : '';
}

/** `res.statusCode` can be changed after the headers are out, so they are asked first. */
export function statusSent(res: ServerResponse): number | undefined {
  if (!res.headersSent) return undefined;
  const head = headOf(res);
  // Reading the head makes V8 copy it, and nothing sets both of these after another status has gone out.
  if (head && res.statusCode === 200 && res.statusMessage === 'OK') return 200;
  let status = 0;
  for (let i = 'HTTP/1.1 '.length; i < 'HTTP/1.1 200'.length; i++)
    status = status * 10 + head.charCodeAt(i) - ZERO;
  return status || res.statusCode;
}

export function isEventStream(res: ServerResponse): boolean {
  const sent = (res as { stream?: { sentHeaders?: OutgoingHttpHeaders } }).stream?.sentHeaders;
  const type = sent?.['content-type'] ?? res.getHeader?.('content-type');
  return /^content-type: *text\/event-stream/im.test(type ? `content-type: ${type}` : headOf(res));
}

/** Whether a socket's error came from the network, and not from a call to `destroy`. */
export function isNetworkError(error: unknown): boolean {
  const { syscall, code } = (error ?? {}) as NodeJS.ErrnoException;
  return syscall !== undefined || code === 'ECONNRESET' || code === 'EPIPE';
}
