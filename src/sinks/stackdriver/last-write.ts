// Google's client needs the event loop, so the last write of a process is a bare gRPC call.

import { postAtExit } from '../support/courier.js';

const METHOD = '/google.monitoring.v3.MetricService/CreateTimeSeries';

export function writeAtExit(
  origin: string,
  project: string,
  signed: Record<string, string>,
  messages: readonly Uint8Array[],
): ReturnType<typeof postAtExit> {
  const headers = {
    ...signed,
    'content-type': 'application/grpc',
    te: 'trailers',
    'x-goog-request-params': `name=${encodeURIComponent(project)}`,
  };
  const posts = { url: origin + METHOD, headers, bodies: messages.map(framed), isHttp2: true };
  return postAtExit(posts, ({ status, headers: { 'grpc-status': code } }) => {
    if (code === '0') return undefined;
    return code ? `refused them with the gRPC code ${code}` : `answered ${status}`;
  });
}

/** gRPC puts a byte for compression and four for the length before each message. */
function framed(message: Uint8Array): Uint8Array {
  const head = Buffer.alloc(5);
  head.writeUInt32BE(message.length, 1);
  return Buffer.concat([head, message]);
}
