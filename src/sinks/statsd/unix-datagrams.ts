import { Writable } from 'node:stream';
import { afterDelay, onNextTurn, wallNow } from '../../support/clock.js';
import { loadPeer } from '../support/load-peer.js';

interface Socket {
  connect(path: string): void;
  send(bytes: Buffer, callback: (error?: { code?: number }) => void): void;
  close(): void;
}

/** unix-dgram's code for a receiver whose queue is full. */
const CONGESTED = 1;
const RETRY_MS = 2;
const GIVE_UP_MS = 1000;

/**
 * Sends each chunk as one datagram to a Unix socket, which Node itself cannot. unix-dgram's sockets
 * cannot be unreferenced, so one is open only for the turn of the event loop that uses it.
 */
export class UnixDatagrams extends Writable {
  private readonly library = loadPeer<{ createSocket(type: string): Socket }>(
    'statsd',
    'unix-dgram',
  );
  private socket: Socket | undefined;

  constructor(
    private readonly path: string,
    private readonly onError: (error: unknown) => void,
  ) {
    super();
  }

  override _write(chunk: Buffer, _: BufferEncoding, done: () => void): void {
    const until = wallNow() + GIVE_UP_MS;
    const attempt = (): void => {
      try {
        this.open().send(chunk.subarray(0, -1), (error) => {
          if (error?.code === CONGESTED && wallNow() < until)
            return void afterDelay(attempt, RETRY_MS).unref();
          if (error) this.onError(error);
          done();
        });
      } catch (error) {
        this.onError(error);
        done();
      }
    };
    attempt();
  }

  private open(): Socket {
    if (this.socket) return this.socket;
    const socket = this.library.createSocket('unix_dgram');
    try {
      // With no listener, a failure throws. It must, since sending unconnected ends the process.
      socket.connect(this.path);
    } catch (error) {
      socket.close();
      throw error;
    }
    this.socket = socket;
    onNextTurn(() => {
      this.socket = undefined;
      socket.close();
    });
    return socket;
  }
}
