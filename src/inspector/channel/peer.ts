// A frame is two lengths, a message as JSON, and the bytes of the message's `body`.

import type { Socket } from 'node:net';
import { afterDelay } from '../../support/clock.js';
import { node } from '../../support/node.js';

const HEAD_BYTES = 8;
/** A report is the largest message. */
const MAX_FRAME_BYTES = 256_000_000;
/** A full socket is tried again soon if it took something, and else later. */
const RETRY_MS = { moving: 1, stalled: 25 };

/** A message with an id wants an answer, and one with no name is an answer. */
interface Message {
  name?: string;
  id?: number;
  value?: object | undefined;
}

type Methods<T> = { [Name in keyof T]: (value: never) => unknown };

/** A peer is one end of a connection. It calls the other end's methods, and keeps no process alive. */
export class Peer<Theirs extends Methods<Theirs>> {
  /** These many bytes wait for room in the socket. */
  backlog = 0;
  private readonly unsent: Buffer[] = [];
  private retry: NodeJS.Timeout | undefined = undefined;
  private pieces: Buffer[] = [];
  private received = 0;
  private needed = HEAD_BYTES;
  private readonly answers = new Map<number, (value: unknown) => void>();
  private lastId = 0;

  constructor(
    private readonly socket: Socket,
    /** Returns the methods that the other end may call now. */
    private readonly own: () => object,
    private readonly fail: (cause: unknown) => void,
  ) {
    socket.unref().on('error', () => {});
    socket.on('data', (piece) => {
      try {
        this.receive(piece);
      } catch (cause) {
        socket.destroy();
        fail(cause);
      }
    });
    socket.on('close', () => {
      for (const answer of this.answers.values()) answer(undefined);
    });
  }

  tell<Name extends keyof Theirs & string>(name: Name, value: Parameters<Theirs[Name]>[0]): void {
    this.send({ name, value });
  }

  /** The result is `undefined` if the other end fails or goes. */
  ask<Name extends keyof Theirs & string>(
    name: Name,
    value: Parameters<Theirs[Name]>[0],
  ): Promise<Awaited<ReturnType<Theirs[Name]>> | undefined> {
    const id = ++this.lastId;
    return new Promise((resolve) => {
      if (this.socket.destroyed) return resolve(undefined);
      this.answers.set(id, resolve as (value: unknown) => void);
      this.send({ name, id, value });
    });
  }

  /** Writes what the socket takes at once, and says whether that was anything. */
  write(): boolean {
    const { unsent, backlog } = this;
    for (let frame = unsent[0]; frame; frame = unsent[0]) {
      const written = writeNow(this.socket, frame);
      this.backlog -= written;
      unsent[0] = frame.subarray(written);
      if (written < frame.length) break;
      unsent.shift();
    }
    const hasMoved = this.backlog < backlog;
    if (unsent.length > 0 && !this.socket.destroyed)
      this.retry ??= afterDelay(
        () => {
          this.retry = undefined;
          this.write();
        },
        hasMoved ? RETRY_MS.moving : RETRY_MS.stalled,
      ).unref();
    return hasMoved;
  }

  close(): void {
    this.socket.destroy();
  }

  private send({ value, ...rest }: Message): void {
    const { body } = (value ?? {}) as { body?: unknown };
    const bytes = body instanceof Uint8Array ? body : undefined;
    const json = Buffer.from(
      JSON.stringify({ ...rest, value: bytes ? { ...value, body: undefined } : value }),
    );
    const head = Buffer.alloc(HEAD_BYTES);
    head.writeUInt32LE(json.length, 0);
    head.writeUInt32LE(bytes?.length ?? 0, 4);
    const frame = Buffer.concat(bytes ? [head, json, bytes] : [head, json]);
    this.backlog += frame.length;
    if (this.unsent.push(frame) === 1) this.write();
  }

  private receive(piece: Buffer): void {
    this.pieces.push(piece);
    this.received += piece.length;
    if (this.received < this.needed) return;
    let rest = this.pieces.length > 1 ? Buffer.concat(this.pieces) : piece;
    for (
      this.needed = frameBytes(rest);
      rest.length >= this.needed;
      this.needed = frameBytes(rest)
    ) {
      const end = HEAD_BYTES + rest.readUInt32LE(0);
      const message: Message = JSON.parse(rest.toString('utf8', HEAD_BYTES, end));
      if (end < this.needed)
        Object.assign(message.value ?? {}, { body: rest.subarray(end, this.needed) });
      rest = rest.subarray(this.needed);
      this.handle(message);
    }
    this.pieces = rest.length > 0 ? [rest] : [];
    this.received = rest.length;
  }

  private handle({ name, id = 0, value }: Message): void {
    if (name === undefined) {
      this.answers.get(id)?.(value);
      this.answers.delete(id);
      return;
    }
    const own = this.own();
    new Promise((resolve) => resolve(Reflect.get(own, name).call(own, value)))
      .catch(this.fail)
      .then((result) => id > 0 && this.send({ id, value: result as object | undefined }))
      .catch(this.fail);
  }
}

function frameBytes(start: Buffer): number {
  if (start.length < HEAD_BYTES) return HEAD_BYTES;
  const bytes = HEAD_BYTES + start.readUInt32LE(0) + start.readUInt32LE(4);
  if (bytes > MAX_FRAME_BYTES) throw new Error('a message is too long');
  return bytes;
}

/**
 * Returns how many bytes the socket took. A write that Node has queued keeps the process alive even on an
 * unreferenced socket, so this goes to the descriptor where there is one.
 */
function writeNow(socket: Socket, bytes: Buffer): number {
  const fd = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  if (socket.destroyed || socket.writableLength > 0) return 0;
  if (fd < 0) {
    socket.write(bytes);
    return bytes.length;
  }
  try {
    return node.fsSync.writeSync(fd, bytes);
  } catch {
    // The socket is full, or it is closed and will say so.
    return 0;
  }
}
