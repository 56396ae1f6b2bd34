import type { AddressInfo } from 'node:net';
import { failure } from '../metrics/model/errors.js';
import { invalidConfig } from '../metrics/model/options.js';
import { findPage, PLAIN_TEXT, respond, servePage } from '../metrics/model/pages.js';
import type { Page, SinkHost } from '../metrics/model/sink.js';
import { joinAddress } from '../support/address.js';
import { afterDelay, cancelDelay } from '../support/clock.js';
import { node } from '../support/node.js';
import { inRootScope } from '../support/root-scope.js';
import { PAGE } from '../support/shared.js';

const RETRY_MS = 1000;

export interface PortOptions {
  /**
   * Serves the page on this port, and not through `endpoints`. The inspector also takes 0, for any
   * free port.
   * @defaultValue None
   */
  port?: number | undefined;
  /**
   * The address on which `port` listens. Use `0.0.0.0` to open it to other machines.
   * @defaultValue `'127.0.0.1'`
   */
  host?: string | undefined;
}

export function checkPort(sink: string, { port, host }: PortOptions): void {
  if (host !== undefined && port === undefined) {
    throw invalidConfig(`${sink}: a host needs a port, as in ${sink}://127.0.0.1:9464.`);
  }
}

interface Listening {
  token?: string;
  onListening?(port: number): void;
  /** The caller has said already that another process may hold the port. */
  mayBeTaken?: boolean;
  keepsAlive?: boolean;
}

/** Serves pages on a port of their own, and returns what stops that. Port 0 is any free one. */
export function listen(
  pages: readonly Page[],
  port: number,
  address: string | undefined,
  host: () => SinkHost,
  { token, onListening, mayBeTaken, keepsAlive = true }: Listening = {},
): () => void {
  const bindTo = address ?? '127.0.0.1';
  const server = node.http.createServer((req, res) => {
    const page = findPage(pages, req.url);
    if (page) void servePage(page, req, res, host());
    else respond(res, 404, PLAIN_TEXT, `Not found. See ${pages[0]?.path}\n`);
  });
  Object.assign(server, { [PAGE]: { path: pages[0]?.path, token } });
  if (!keepsAlive) server.unref().on('connection', (socket) => socket.unref());
  server.once('listening', () => onListening?.((server.address() as AddressInfo).port));
  // Shared among cluster workers, a port would answer with a different worker's numbers each time.
  const bind = (): unknown =>
    inRootScope(() => server.listen({ port, host: bindTo, exclusive: true }));
  let retry: NodeJS.Timeout | undefined;
  server.on('error', (cause: NodeJS.ErrnoException) => {
    const what = `Could not serve on ${joinAddress(bindTo, port)}, and will keep trying. Give each process a free port`;
    if (!retry && !(mayBeTaken && cause.code === 'EADDRINUSE'))
      host().report(failure('SINK_FAILED', what, cause));
    // In a rolling restart, the process that this one replaces still holds the port for a moment.
    if (!server.listening) retry = afterDelay(bind, RETRY_MS).unref();
  });
  bind();
  return () => {
    cancelDelay(retry);
    server.close();
    server.closeAllConnections();
  };
}
