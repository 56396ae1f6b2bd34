import type { Socket } from 'node:dgram';
import { Writable } from 'node:stream';
import { onNextTurn, wallNow } from '../../support/clock.js';
import { node } from '../../support/node.js';
import { within } from '../../support/within.js';

/** An agent's address may change, so it is looked up again this often. */
const RECONNECT_MS = 60_000;
const LOOKUP_TIMEOUT_MS = 5000;
/** Enough to keep up with a busy server, and few enough for an agent's default receive buffer. */
const DATAGRAMS_A_TURN = 64;

/**
 * Sends each chunk as one datagram. The socket is connected, unlike hot-shots' own, because only
 * then does the system tell that no agent listens.
 */
export class Datagrams extends Writable {
  private socket: Promise<Socket> | undefined;
  private reconnectAt = 0;
  private sent = 0;

  constructor(
    private readonly host: string,
    private readonly port: number,
    private readonly onError: (error: unknown) => void,
  ) {
    super();
  }

  override _write(chunk: Buffer, _: BufferEncoding, done: () => void): void {
    if (wallNow() >= this.reconnectAt) this.reconnect();
    const next = (error: unknown): void => {
      if (error) this.fail(error);
      if (++this.sent % DATAGRAMS_A_TURN === 0) onNextTurn(done);
      else done();
    };
    this.socket?.then((socket) => {
      try {
        socket.send(chunk.subarray(0, -1), next);
      } catch (error) {
        next(error);
      }
    }, next);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.disconnect();
    done(error);
  }

  private reconnect(): void {
    this.disconnect();
    this.reconnectAt = wallNow() + RECONNECT_MS;
    this.socket = this.connect();
  }

  /** The agent may have moved. Its address is looked up again in a second, and not for every datagram. */
  private readonly fail = (error: unknown): void => {
    this.reconnectAt = Math.min(this.reconnectAt, wallNow() + 1000);
    this.onError(error);
  };

  private async connect(): Promise<Socket> {
    // Agents mostly listen on IPv4 alone, while "localhost" may resolve to IPv6 first.
    const found = await within(LOOKUP_TIMEOUT_MS, node.dns.lookup(this.host, { all: true }));
    const { address, family } =
      found.find((each) => each.family === 4) ?? (found[0] as (typeof found)[0]);
    const socket = node.dgram
      .createSocket(family === 6 ? 'udp6' : 'udp4')
      .on('error', this.fail)
      .unref();
    return new Promise((resolve, reject) => {
      socket.connect(this.port, address, (error?: Error) => {
        if (!error) return resolve(socket);
        socket.close();
        reject(error);
      });
    });
  }

  private disconnect(): void {
    this.socket?.then((socket) => socket.close()).catch(() => {});
  }
}
