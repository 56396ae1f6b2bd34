import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session, ServerHttp2Stream } from 'node:http2';
import { onNextTurn } from '../../support/clock.js';
import { patch } from '../../support/patch.js';
import {
  type Ending,
  type EndListener,
  endUnfinished,
  isEventStream,
  isNetworkError,
} from './ending.js';

/** For each session, whether its client has said goodbye. */
const sessions = new WeakMap<Http2Session, { hasGoneAway: boolean }>();

/** The request's stream, if it came over HTTP/2. An app may put anything in `res.stream`. */
export function streamOf(req: IncomingMessage): ServerHttp2Stream | undefined {
  const stream =
    req.httpVersionMajor === 2 ? (req as { stream?: ServerHttp2Stream }).stream : undefined;
  return typeof stream?.respond === 'function' ? stream : undefined;
}

/** The response emits `finish` for a reset stream too, so the stream is asked. */
export function onHttp2End(
  stream: ServerHttp2Stream,
  res: ServerResponse,
  listener: EndListener,
): Ending {
  let isCutByServer = false;
  const end = (): void => {
    const headers = stream.headersSent ? stream.sentHeaders : undefined;
    const status = headers && Number(headers[':status']);
    if (!isCutByServer && !stream.aborted && !stream.rstCode) {
      return listener.ended(status ?? res.statusCode, undefined);
    }
    const isSatisfied = isEventStream(res);
    endUnfinished({ hasClientLeft: !isCutByServer, status, isSatisfied }, listener);
  };
  const ending = {
    cutShort(): void {
      isCutByServer ||= !stream.closed && !stream.writableFinished;
      end();
    },
  };
  const { session } = stream;
  // It ended during earlier middleware. Wait a turn, so that the route can match.
  if (!session || stream.destroyed) {
    onNextTurn(end);
    return ending;
  }
  stream.once('close', end);
  const client = clientOf(session);
  // Afterwards a stream looks the same whoever reset it, but only a reset from here comes this way
  // while the stream is open and its connection is alive.
  for (const name of ['close', 'destroy']) {
    patch(stream, name, (method, _, args) => {
      const isUnderWay = !stream.closed && !(stream.writableFinished && stream.headersSent);
      isCutByServer ||= isUnderWay && !client.hasGoneAway && !isDropped(session);
      return method.apply(stream, args);
    });
  }
  return ending;
}

function clientOf(session: Http2Session): { hasGoneAway: boolean } {
  const known = sessions.get(session);
  if (known) return known;
  const client = { hasGoneAway: false };
  sessions.set(session, client);
  session.once('goaway', () => {
    client.hasGoneAway = true;
  });
  return client;
}

function isDropped({ socket }: Http2Session): boolean {
  return socket === undefined || socket.readableEnded || isNetworkError(socket.errored);
}
