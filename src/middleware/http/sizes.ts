// Counts the bytes of bodies as they pass. It never reads or holds one.

import type { IncomingMessage, ServerResponse } from 'node:http';
import { REQUEST_SIZE, RESPONSE_SIZE } from '../../metrics/model/names.js';
import { hasMethods, patch } from '../../support/patch.js';
import { OTHER_RUNTIME } from '../../support/runtime.js';
import { streamOf } from './ending-http2.js';

type Size = () => number | undefined;

/** Gives what returns the sizes that are known, by the name of their metric. */
export function watchSizes(req: IncomingMessage, res: ServerResponse): () => [string, number][] {
  const sizes: [string, Size][] = [
    [REQUEST_SIZE, requestSize(req)],
    [RESPONSE_SIZE, responseSize(req, res)],
  ];
  return () =>
    sizes.flatMap(([name, read]) => {
      const bytes = read();
      return bytes === undefined ? [] : [[name, bytes]];
    });
}

function requestSize(req: IncomingMessage): Size {
  const declared = Number(req.headers['content-length']);
  if (declared >= 0) return () => declared;
  const stream = streamOf(req);
  if (stream ? stream.endAfterHeaders : !req.headers['transfer-encoding']) return () => 0;
  // What earlier middleware has read is gone.
  if (req.readableDidRead || OTHER_RUNTIME) return () => undefined;
  let bytes = req.readableLength;
  let isWhole = req.complete;
  patch(req, 'push', (push, self, args) => {
    // Node drops the rest of a body that nobody reads, and passes on only its end.
    if (args[0] === null) isWhole = !Reflect.get(self, '_dumped');
    else bytes += lengthOf(args[0], args[1]);
    return push.apply(self, args);
  });
  return () => (isWhole ? bytes : undefined);
}

/** Compression wraps `write` and `end`, perhaps before us, so the bytes are counted below those. */
function responseSize(req: IncomingMessage, res: ServerResponse): Size {
  const stream = streamOf(req);
  if (OTHER_RUNTIME || !(stream || hasMethods(res, '_send'))) return () => undefined;
  let bytes = 0;
  /** What is left of the chunk that is being sent, with its framing. */
  let rest = 0;
  patch(stream ?? res, stream ? 'write' : '_send', (send, self, args) => {
    const length = lengthOf(args[0], args[1]);
    if (!res.chunkedEncoding) bytes += length;
    else if (length > 0) {
      if (rest <= 0) {
        const size = Number.parseInt(String(args[0]), 16) || 0;
        bytes += size;
        rest = size + `${size.toString(16)}\r\n\r\n`.length;
      }
      rest -= length;
    }
    return send.apply(self, args);
  });
  return () => bytes;
}

function lengthOf(data: unknown, encoding: unknown): number {
  if (typeof data !== 'string') return (data as Uint8Array | undefined)?.byteLength ?? 0;
  return Buffer.byteLength(
    data,
    typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined,
  );
}
