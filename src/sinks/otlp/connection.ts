import type { Agent, IncomingHttpHeaders } from 'node:http';
import { node } from '../../support/node.js';
import type { Settings } from './settings.js';

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Its start. */
  readonly body: Buffer;
}

export interface NoAnswer {
  readonly error: unknown;
  /** Whether the receiver may have got the request all the same. */
  readonly wasSent: boolean;
}

const MAX_ANSWER_BYTES = 65_536;

/** The connection of one export. None is kept longer, since one that has gone stale loses a request. */
export class Connection {
  private constructor(
    private readonly settings: Settings,
    private readonly agent: Agent,
    private readonly headers: Record<string, string>,
  ) {}

  static async open(settings: Settings, signed: Record<string, string>): Promise<Connection> {
    const { url, tls, headers, isGzip } = settings;
    const pems = await Promise.all(
      Object.entries(tls).map(async ([name, path]) => [
        name,
        path && (await node.fs.readFile(path)),
      ]),
    );
    const agent = new (moduleFor(url).Agent)({ keepAlive: true, ...Object.fromEntries(pems) });
    return new Connection(settings, agent, {
      'user-agent': 'reqstats',
      ...signed,
      ...headers,
      'content-type': 'application/x-protobuf',
      ...(isGzip && { 'content-encoding': 'gzip' }),
    });
  }

  async post(message: Uint8Array, signal: AbortSignal): Promise<Answer | NoAnswer> {
    const { url, timeoutMs, isGzip } = this.settings;
    const body = isGzip ? await node.util.promisify(node.zlib.gzip)(message) : message;
    if (signal.aborted) return { error: signal.reason, wasSent: false };
    return new Promise((resolve) => {
      let wasSent = false;
      let isAnswered = false;
      const options = { method: 'POST', agent: this.agent, headers: this.headers, signal };
      const request = moduleFor(url).request(url, options, (response) => {
        const pieces: Buffer[] = [];
        let room = MAX_ANSWER_BYTES;
        isAnswered = true;
        response.on('data', (piece: Buffer) => {
          pieces.push(piece);
          room -= piece.length;
          if (room < 0) response.destroy();
        });
        response.on('close', () =>
          resolve({
            status: response.statusCode ?? 0,
            headers: response.headers,
            body: Buffer.concat(pieces),
          }),
        );
      });
      const timeout = setTimeout(
        () => request.destroy(new Error(`no answer within ${timeoutMs} ms`)),
        timeoutMs,
      ).unref();
      request.on('socket', (socket) => {
        socket.unref();
        wasSent = request.reusedSocket;
        if (wasSent) return;
        socket.once(url.protocol === 'https:' ? 'secureConnect' : 'connect', () => {
          wasSent = true;
        });
      });
      request.on('error', (error) => isAnswered || resolve({ error, wasSent }));
      request.on('close', () => clearTimeout(timeout));
      request.end(body);
    });
  }

  close(): void {
    this.agent.destroy();
  }
}

function moduleFor({ protocol }: URL): Pick<typeof node.http, 'Agent' | 'request'> {
  return protocol === 'https:' ? node.https : node.http;
}
