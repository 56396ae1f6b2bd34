// A process that cannot write its journal says so on a port of loopback.

import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { sleep } from '../support/clock.js';

const CAUSES = new Map([
  [
    'ERR_ACCESS_DENIED',
    "Node's permission model forbids it. Add --allow-fs-write for the temporary folder",
  ],
  ['EACCES', 'It runs as another user. Start it as your own'],
]);

/** `hear` throws the first complaint, if there has been one. */
export async function listenForComplaints(): Promise<{ port: number; hear(): Promise<void> }> {
  let code: Promise<string> | undefined;
  const server = createServer((socket) => {
    code ??= once(socket.unref().setEncoding('latin1'), 'data').then(
      ([text]) => /^\w{0,40}/.exec(text)?.[0] ?? '',
      () => '',
    );
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    async hear(): Promise<void> {
      if (!code) return;
      const said = await Promise.race([code, sleep(100).then(() => '')]);
      throw new Error(
        `a process could not write its requests down${said && ` (${said})`}. ${CAUSES.get(said) ?? 'Is the disk full? It needs room in the temporary folder'}.`,
      );
    },
  };
}
