import type { IncomingMessage } from 'node:http';
import { checkOptions } from '../metrics/model/options.js';
import type { Sink } from '../metrics/model/sink.js';
import { checkPort, listen, type PortOptions } from '../sinks/support/page-server.js';
import { originOf } from '../support/address.js';
import {
  aFunction,
  aHost,
  aPagePath,
  aToken,
  aWholeNumber,
  type Checks,
} from '../support/checks.js';
import { node } from '../support/node.js';
import { Collection } from './data/collection.js';
import { TokenGuard } from './guard.js';
import { inspectorPages } from './pages.js';

/** Options of {@link inspector}. */
export interface InspectorOptions extends PortOptions {
  /**
   * The path of the page.
   * @defaultValue `'/_reqstats'`
   */
  path?: string | undefined;
  /**
   * The secret that opens the page.
   * @defaultValue A random token, which is printed in a link
   */
  token?: string | undefined;
  /**
   * Decides who may see the page and its data, in place of a token. Only `true` lets a request in.
   * @defaultValue None
   */
  authorize?(req: IncomingMessage): boolean | Promise<boolean>;
}

export const inspectorChecks: Checks<InspectorOptions> = {
  path: aPagePath,
  port: aWholeNumber(0, 65_535),
  host: aHost,
  token: aToken,
  authorize: aFunction,
};

/**
 * Makes a sink with a live page that says what is wrong with your app. The page opens only with
 * its token.
 *
 * @example
 * const sink = inspector({ port: 9000 });
 */
export function inspector(options: InspectorOptions = {}): Sink {
  checkOptions('inspector', options, inspectorChecks);
  checkPort('inspector', options);
  const {
    path = '/_reqstats',
    port,
    host,
    authorize,
    token = node.crypto.randomBytes(18).toString('base64url'),
  } = options;
  const collection = new Collection();
  const pages = inspectorPages(path, authorize ?? new TokenGuard(token), collection);
  const printLink = (at = port): void => {
    if (!authorize && !options.token)
      console.error(`reqstats inspector: ${linkTo(`${path}?token=${token}`, { host, port: at })}`);
  };
  const told = { token, ...(port === 0 && { onListening: printLink }) };
  const stopListening =
    port === undefined ? undefined : listen(pages, port, host, () => collection.host, told);
  if (port !== 0) printLink();
  return {
    pages: port === undefined ? pages : [],
    open(given): void {
      collection.host = given;
    },
    write: (records) => collection.add(records),
    async close(): Promise<void> {
      stopListening?.();
      collection.close();
    },
  };
}

function linkTo(page: string, { port, host = '127.0.0.1' }: PortOptions): string {
  if (port !== undefined) return originOf(host, port) + page;
  // On the app's own port, which a sink is not told. PORT is the usual way to set it.
  const appPort = Number(process.env.PORT);
  return appPort > 0 ? `http://localhost:${appPort}${page}` : `open ${page} on your app`;
}
