import type { Agent } from 'node:http';
import { afterDelay, cancelDelay } from '../../support/clock.js';
import { node } from '../../support/node.js';
import type { Answer } from './courier.js';
import { proxyOption } from './proxy.js';

/** Where a sink posts, and how. */
export interface Target {
  readonly url: URL;
  /** They include the content's type. */
  readonly headers: Readonly<Record<string, string>>;
  /** Paths of PEM files. */
  readonly tls?: Readonly<Record<'ca' | 'cert' | 'key', string | undefined>>;
  readonly isGzip?: boolean;
  readonly timeoutMs: number;
}

export interface NoAnswer {
  readonly error: unknown;
  /** Whether the receiver may have got the request all the same. */
  readonly wasSent: boolean;
}

const MAX_ANSWER_BYTES = 65_536;
const MAX_REDIRECTS = 3;

/** The connection of one push. None is kept longer, since one that has gone stale loses a request. */
export class Connection {
  private constructor(
    private readonly target: Target,
    private readonly agent: Agent,
    private readonly headers: Record<string, string>,
  ) {}

  static async open(target: Target, signed: Record<string, string>): Promise<Connection> {
    const { url, tls } = target;
    const pems = await Promise.all(
      Object.entries<string | undefined>(tls ?? {}).map(async ([name, path]) => [
        name,
        path && (await node.fs.readFile(path)),
      ]),
    );
    const agent = new (moduleFor(url).Agent)({
      keepAlive: true,
      ...proxyOption(),
      ...Object.fromEntries(pems),
    });
    return new Connection(target, agent, headersOf(target, signed));
  }

  /** Follows a redirect that keeps the method, within the origin, since the headers are for that one. */
  async post(message: Uint8Array, signal: AbortSignal): Promise<Answer | NoAnswer> {
    let { url } = this.target;
    const body = this.target.isGzip ? await node.util.promisify(node.zlib.gzip)(message) : message;
    for (let redirects = 0; ; redirects++) {
      const answer = await this.postTo(url, body, signal);
      if ('error' in answer || ![307, 308].includes(answer.status) || redirects === MAX_REDIRECTS)
        return answer;
      const { location } = answer.headers;
      const next = location && URL.canParse(location, url.href) && new URL(location, url);
      if (!next || next.origin !== url.origin) return answer;
      url = next;
    }
  }

  close(): void {
    this.agent.destroy();
  }

  private async postTo(
    url: URL,
    body: Uint8Array,
    signal: AbortSignal,
  ): Promise<Answer | NoAnswer> {
    const { timeoutMs } = this.target;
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
      const timeout = afterDelay(
        () => request.destroy(new Error(`no answer within ${timeoutMs} ms`)),
        timeoutMs,
      ).unref();
      request.on('socket', (socket) => {
        socket.unref();
        // A socket that was used before, or that comes through a proxy's tunnel, is open already.
        wasSent = !socket.connecting;
        if (wasSent) return;
        socket.once(url.protocol === 'https:' ? 'secureConnect' : 'connect', () => {
          wasSent = true;
        });
      });
      request.on('error', (error) => isAnswered || resolve({ error, wasSent }));
      request.on('close', () => cancelDelay(timeout));
      request.end(body);
    });
  }
}

export function headersOf(
  { headers, isGzip }: Target,
  signed: Record<string, string>,
): Record<string, string> {
  return {
    'user-agent': 'reqstats',
    ...signed,
    ...headers,
    ...(isGzip && { 'content-encoding': 'gzip' }),
  };
}

function moduleFor({ protocol }: URL): Pick<typeof node.http, 'Agent' | 'request'> {
  return protocol === 'https:' ? node.https : node.http;
}
