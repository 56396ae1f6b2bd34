import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';

const CLIENT_LEFT = 499;
const SWITCHED_PROTOCOLS = 101;

/** Tells `ended`, once, how the response ended. Never before this call returns. */
export function onResponseEnd(
  req: IncomingMessage,
  res: ServerResponse,
  ended: (status: number, aborted: boolean) => void,
): void {
  const socket: Socket | null | undefined = req.socket;
  const { stream } = res as { stream?: Http2Stream };
  let isOver = false;
  const end = (aborted: boolean): void => {
    if (isOver) return;
    isOver = true;
    ended(aborted && !res.headersSent ? CLIENT_LEFT : res.statusCode, aborted);
  };
  if (stream ? stream.destroyed : socket?.destroyed) {
    // The client left during earlier middleware. Wait a turn, so that the route can match.
    const status = res.headersSent ? res.statusCode : CLIENT_LEFT;
    setImmediate(() => ended(status, true));
    return;
  }
  if (stream) {
    // On HTTP/2 the response emits `finish` for a reset stream too, so ask the stream.
    stream.once('close', () => end(stream.aborted || Boolean(stream.rstCode)));
    return;
  }
  // `finish` also comes when the last write failed because the client had left.
  res.on('finish', () => end(Boolean(socket && (socket.destroyed || socket.errored))));
  res.on('close', () => end(true));
  if (!socket || res.socket) return;
  // A pipelined response that still waits, or a WebSocket's stand-in, gets no event of its own.
  const isUpgrade = 'upgrade' in req && req.upgrade === true;
  const stopWaiting = onSocketClose(socket, () => {
    if (!isOver) ended(isUpgrade ? SWITCHED_PROTOCOLS : CLIENT_LEFT, !isUpgrade);
    isOver = true;
  });
  res.once('socket', stopWaiting);
}

const waiting = new WeakMap<Socket, Set<() => void>>();

/** One listener a socket, however many requests wait on it, so Node warns of no leak. */
function onSocketClose(socket: Socket, callback: () => void): () => void {
  const callbacks = waiting.get(socket) ?? new Set();
  if (!waiting.has(socket)) {
    waiting.set(socket, callbacks);
    socket.once('close', () => {
      for (const each of callbacks) each();
    });
  }
  callbacks.add(callback);
  return () => callbacks.delete(callback);
}
