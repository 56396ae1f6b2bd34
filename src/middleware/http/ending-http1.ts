import { errorMonitor } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { onNextTurn } from '../../support/clock.js';
import { patch } from '../../support/patch.js';
import { OTHER_RUNTIME } from '../../support/runtime.js';
import {
  type Ending,
  type EndListener,
  endUnfinished,
  headOf,
  isEventStream,
  isNetworkError,
  statusSent,
  type Unfinished,
} from './ending.js';

/** Bun counts no bytes until the end, and closes a response only if the server destroys it. */
const IS_BUN = OTHER_RUNTIME === 'Bun';
const SWITCHED_PROTOCOLS = 101;
/** What Node itself answers before it drops a connection. Other faults of the parser get 400. */
const NODE_ANSWERS = new Map([
  ['ERR_HTTP_REQUEST_TIMEOUT', 408],
  ['HPE_CHUNK_EXTENSIONS_OVERFLOW', 413],
  ['HPE_HEADER_OVERFLOW', 431],
]);

/** What a socket can no longer tell once it has closed. It has one listener of ours for each event. */
class Connection {
  /** The client's FIN only answered the server's. */
  wasEndedByServer = false;
  /** As it stood when the socket failed, since the app may still answer into the void. */
  failure: { hadHead: boolean; hadUnsent: boolean } | undefined = undefined;
  /** For responses that get no event of their own. */
  readonly waiting = new Set<Http1Ending>();

  constructor(socket: Socket) {
    socket.prependListener('end', () => {
      this.wasEndedByServer = socket.writableEnded;
    });
    socket.on(errorMonitor as never, ({ syscall }: NodeJS.ErrnoException) => {
      this.failure ??= {
        hadHead: isHeadOut((socket as { _httpMessage?: ServerResponse })._httpMessage),
        hadUnsent: syscall !== 'read' || socket.writableLength > 0,
      };
    });
    socket.once('close', () => {
      for (const ending of this.waiting) ending.end(false);
    });
  }
}

const connections = new WeakMap<Socket, Connection>();

/** `undefined` for the stand-in sockets of serverless hosts and tests. */
function connectionOf(socket: Socket | undefined): Connection | undefined {
  if (typeof socket?.prependListener !== 'function') return undefined;
  let connection = connections.get(socket);
  if (!connection) {
    connection = new Connection(socket);
    connections.set(socket, connection);
  }
  return connection;
}

/** On a response, so that all responses can share two listeners. */
const ENDING = Symbol('reqstats.ending');

type Response = ServerResponse & { [ENDING]?: Http1Ending };

function onFinish(this: Response): void {
  for (let ending = this[ENDING]; ending; ending = ending.earlier) ending.finished();
}

function onClose(this: Response): void {
  for (let ending = this[ENDING]; ending; ending = ending.earlier) ending.end(false);
}

/** Finds out how one HTTP/1 response ends. */
export class Http1Ending implements Ending {
  /** An app may pass one response on with a new request. */
  readonly earlier: Http1Ending | undefined;
  private readonly socket: Socket | undefined;
  private readonly connection: Connection | undefined;
  /** The socket's count of bytes before this response, once it has its turn. */
  private startBytes: number | undefined = undefined;
  private rawStatus: number | undefined = undefined;
  private isOver = false;

  constructor(
    private readonly req: IncomingMessage,
    private readonly res: Response,
    private readonly listener: EndListener,
  ) {
    this.earlier = res[ENDING];
    this.socket = req.socket ?? undefined;
    this.connection = connectionOf(this.socket);
  }

  listen(): this {
    const { req, res, socket } = this;
    if (res.socket) this.startBytes = res.headersSent ? Number.NaN : socket?.bytesWritten;
    const hasFinished = !res.socket && res.writableFinished;
    // It ended during earlier middleware. Wait a turn, so that the route can match.
    if (hasFinished || socket?.destroyed) {
      onNextTurn(this.end.bind(this, hasFinished));
      return this;
    }
    // socket.io gives its middleware a `res` with no status, and in older versions no events.
    if (typeof res.on === 'function') {
      res[ENDING] = this;
      res.on('finish', onFinish);
      res.on('close', onClose);
    }
    const isUpgrade = req.headers.upgrade !== undefined;
    if (socket && (!res.socket || isUpgrade || IS_BUN)) this.listenToSocket(socket, isUpgrade);
    return this;
  }

  cutShort(): void {
    this.end(this.res.writableFinished);
  }

  /** `finish` also comes when the last write failed because the client had left. */
  finished(): void {
    const { socket } = this;
    this.end(!socket || !(socket.destroyed || socket.errored));
  }

  end(hasFinished: boolean): void {
    if (this.isOver) return;
    this.isOver = true;
    const { req, res, socket, connection, listener, startBytes } = this;
    if (connection?.waiting.size) connection.waiting.delete(this);
    if (hasFinished && res.statusCode)
      return listener.ended(statusSent(res) ?? res.statusCode, undefined);
    // A WebSocket server answers on the socket itself, before or after the app has the request.
    const wasSwitched = (req as { upgrade?: boolean }).upgrade && socket?.bytesWritten;
    const raw = this.rawStatus ?? (wasSwitched ? SWITCHED_PROTOCOLS : undefined);
    if (raw && !res.headersSent) return listener.ended(raw, undefined);
    const bytes = startBytes === undefined ? 0 : (socket?.bytesWritten ?? 0) - startBytes;
    endUnfinished(examine(req, res, connection, bytes), listener);
  }

  /** A pipelined response that still waits, or a WebSocket's stand-in, gets no event of its own. */
  private listenToSocket(socket: Socket, isUpgrade: boolean): void {
    if (!this.connection) return;
    this.connection.waiting.add(this);
    if (isUpgrade) {
      onRawStatus(socket, (status) => {
        this.rawStatus = status;
      });
    } else {
      this.res.once('socket', () => {
        this.startBytes = socket.bytesWritten;
      });
    }
  }
}

/** `bytes` is how much of this response the socket took: NaN where it began before the mount. */
function examine(
  req: IncomingMessage,
  res: ServerResponse,
  connection: Connection | undefined,
  bytes: number,
): Unfinished {
  if (IS_BUN)
    return {
      hasClientLeft: !res.destroyed,
      status: statusSent(res),
      isSatisfied: isEventStream(res),
    };
  const socket: Socket | undefined = req.socket;
  const code = (socket?.errored as NodeJS.ErrnoException | null | undefined)?.code;
  // A pipeline passes on its upstream's error, which may be a reset too.
  const isDestroyed = Boolean(res.errored) && res.errored === socket?.errored;
  const isGone = socket?.readableEnded === true || isNetworkError(socket?.errored) || !connection;
  const hasClientLeft = isGone && !isDestroyed && !connection?.wasEndedByServer;
  const hasHead = (connection?.failure?.hadHead ?? isHeadOut(res)) && bytes !== 0;
  if (!hasHead) {
    const answer = NODE_ANSWERS.get(code ?? '') ?? (code?.startsWith('HPE_') ? 400 : undefined);
    const isNodes = !hasClientLeft && !isDestroyed;
    return { hasClientLeft, status: isNodes ? answer : undefined, isSatisfied: false };
  }
  const head = headOf(res);
  const length = req.method === 'HEAD' ? 0 : Number(/^content-length: *(\d+)/im.exec(head)?.[1]);
  const isWhole = bytes >= head.length + length && !connection?.failure?.hadUnsent;
  return { hasClientLeft, status: statusSent(res), isSatisfied: isWhole || isEventStream(res) };
}

/** `headersSent` is true from `writeHead` on, though the head waits for the first write. */
function isHeadOut(res: ServerResponse | undefined): boolean {
  return (res as { _headerSent?: boolean } | undefined)?._headerSent === true;
}

/** Reads the status from the socket's next write, and then leaves the socket as it was. */
function onRawStatus(socket: Socket, callback: (status: number) => void): void {
  const undos = ['write', 'end'].map((name) =>
    patch(socket, name, (method, self, args) => {
      const [chunk] = args;
      const isText = typeof chunk === 'string' || Buffer.isBuffer(chunk);
      // Somebody else's patch may keep ours in place, and only the first write has a status.
      const text = isText && undos.length > 0 ? String(chunk.slice(0, 12)) : '';
      for (const undo of undos.splice(0)) undo();
      if (/^HTTP\/1\.[01] \d{3}$/.test(text)) callback(Number(text.slice(-3)));
      return method.apply(self, args);
    }),
  );
}
