// Ports for servers that a test starts later, and for addresses where nothing may answer.
import { once } from 'node:events';
import { createServer } from 'node:net';

/** Linux picks ports from 32,768 up for `listen(0)` and for connections, and macOS and Windows from 49,152. */
const [LOWEST, HIGHEST] = [20_000, 32_000];
/** A group is a port that this process holds as its claim, and two ports for the caller. */
const GROUP_SIZE = 3;
const GROUPS = (HIGHEST - LOWEST) / GROUP_SIZE;

let nextGroup = (process.pid * 101) % GROUPS;

/** While this process lives, neither the system nor another test gives out this port or the next one. */
export async function freePort() {
  for (let tried = 0; tried < GROUPS; tried++) {
    const claim = LOWEST + (nextGroup++ % GROUPS) * GROUP_SIZE;
    if ((await hold(claim)) && (await isFree(claim + 1)) && (await isFree(claim + 2)))
      return claim + 1;
  }
  throw new Error(`No port is free from ${LOWEST} to ${HIGHEST}.`);
}

/** Gives the server that has the port, or nothing if the port is taken. */
async function hold(port) {
  const server = createServer().listen({ port, host: '127.0.0.1', exclusive: true });
  try {
    await once(server, 'listening');
    return server.unref();
  } catch (error) {
    if (error.code !== 'EADDRINUSE') throw error;
  }
}

async function isFree(port) {
  const server = await hold(port);
  if (server) await once(server.close(), 'close');
  return server !== undefined;
}
