import { EventEmitter } from 'node:events';
import { isPromise } from 'node:util/types';
import { callErrorType, isRedisReply } from '../../metrics/recording/calls/ending.js';
import { startCall } from '../../metrics/recording/here.js';
import { hasMethods, type Method, patch } from '../../support/patch.js';
import { Database, nameOf, type Setup, type Target, type Timing } from '../database.js';
import { asWaiting, awaited, bound, covering, isNew, isWaiting, type Verdict } from '../follow.js';
import type { PoolState } from '../pool-gauges.js';
import { type Start, startOnceReady } from '../queues.js';
import { redisSent } from '../sent/redis.js';
import { timeAs, timeMade } from '../time-as.js';
import { Batch, unlessRedirected } from './redis-batch.js';

interface Client {
  /** From version 5 on, the app holds an object that inherits from the client itself. */
  _self?: object;
  _mgr?: Manager;
  isReady?: boolean;
  options?: Target & { legacyMode?: boolean; socket?: Target };
}

interface Pool {
  idleClients: number;
  clientsInUse: number;
  tasksQueueLength: number;
}

/** A client of several databases, which fails over among them. */
interface Manager {
  databases: readonly { client: object }[];
}

const inCluster: Verdict = { ofError: (error) => unlessRedirected(callErrorType(error)) };

export const nodeRedis: Timing = (given, setup) => {
  // The functions that make a client of several databases return an object that holds it.
  const manager = (given as Client)._mgr ?? (given as { client?: Client }).client?._mgr;
  if (manager?.databases) return timeMembers(manager, setup);
  const client = (given as Client)._self ?? given;
  const database = new Database('redis', setup);
  if ('totalClients' in client && hasMethods(client, 'execute')) {
    timePool(client as object as Pool, database);
    return true;
  }
  const time = timingOf(client);
  if (time && isNew(client)) {
    time(client, database);
    timeMade(client, ['duplicate', 'createPool'], nodeRedis, setup);
  }
  return time !== undefined;
};

function timingOf(client: Client): typeof timeConnection | undefined {
  if (hasMethods(client, 'nodeClient', 'getSlotMaster'))
    return '_slots' in client ? timeCluster : timeCluster4;
  if (!('isPubSubActive' in client)) return undefined;
  if (hasMethods(client, '_executeMulti')) return timeConnection;
  return hasMethods(client, 'multiExecutor') && !(client as Client).options?.legacyMode
    ? timeVersion4
    : undefined;
}

function timeMembers(manager: Manager, setup: Setup): boolean {
  const timeAll = (): boolean =>
    manager.databases.every(({ client }) => timeAs([nodeRedis], client, setup));
  if (isNew(manager))
    patch(manager, 'addDatabase', (add, self, args) => {
      const adding = add.apply(self, args);
      timeAll();
      return adding;
    });
  return timeAll();
}

/** Every command asks for its node's client, and then goes to that in its caller's context. */
function timeCluster(cluster: object, database: Database): void {
  timeNodes((cluster as { _slots: object })._slots, (node) => timeConnection(node, database));
}

/** Version 4 hides its nodes' clients, so a transaction is one call. */
function timeCluster4(cluster: object, database: Database): void {
  const cover = (target: object, name: string, command: (args: unknown[]) => unknown): unknown =>
    patch(target, name, (method, self, args) =>
      covering(database.command(command(args)), method, self, args),
    );
  cover(cluster, 'sendCommand', (args) => (args[2] as unknown[] | undefined)?.[0]);
  cover(cluster, 'executeScript', () => 'EVALSHA');
  cover(cluster, 'executeFunction', () => 'FCALL');
  for (const name of ['multi', 'MULTI'])
    patch(cluster, name, (begin, self, args) => {
      const multi = begin.apply(self, args) as object;
      for (const each of ['exec', 'EXEC']) cover(multi, each, () => 'EXEC');
      cover(multi, 'execAsPipeline', () => 'PIPELINE');
      return multi;
    });
  timeNodes(cluster, (node) => timeVersion4(node, database));
}

function timeNodes(owner: object, time: (node: object) => void): void {
  function timed(given: Client): Client {
    const node = given._self ?? given;
    if (isNew(node)) time(node);
    return given;
  }
  patch(owner, 'nodeClient', (get, self, args) => {
    const node = get.apply(self, args) as Client;
    return isPromise(node) ? (node as Promise<Client>).then(timed) : timed(node);
  });
}

function readPool({ idleClients, clientsInUse, tasksQueueLength }: Pool): PoolState {
  return { idle: idleClients, used: clientsInUse, pending: tasksQueueLength, max: 0 };
}

function timePool(pool: Pool, database: Database): void {
  database.hasPool(pool, readPool);
  if (!isNew(pool)) return;
  patch(pool, 'execute', (execute, self, args) => {
    const [task] = args;
    if (typeof task !== 'function' || isWaiting(task)) return execute.apply(self, args);
    const call = startCall(database.wait);
    args[0] = asWaiting(
      bound(
        task as Method,
        (client) => {
          call?.end();
          const connection = (client as Client)._self ?? (client as object);
          if (isNew(connection)) timeConnection(connection, database);
        },
        call,
      ),
    );
    return awaited(call, execute, self, args);
  });
}

function timeConnection(client: object, database: Database): void {
  const start = timeSendCommand(client, database);
  timeBatches(client, '_executeMulti', database, start, () => true);
  timeBatches(client, '_executePipeline', database, start, () => false);
}

function timeVersion4(client: object, database: Database): void {
  const start = timeSendCommand(client, database);
  timeBatches(client, 'multiExecutor', database, start, ([, , chainId]) => chainId !== undefined);
  timeMethods(client, '', database, start);
  for (const [name, module] of Object.entries(client)) {
    if (module?.self === client) timeMethods(module, `${name}.`, database, start);
  }
}

/** Version 4's commands share no method that can be reached. Each has two names: `HGET` and `hGet`. */
function timeMethods(target: object, prefix: string, database: Database, start: Start): void {
  const names: string[] = [];
  for (const name in target) {
    const isInherited = !Object.hasOwn(target, name) && !(name in EventEmitter.prototype);
    if (isInherited && name !== 'Multi' && hasMethods(target, name)) names.push(name);
  }
  const flat = (name: string): string => name.replaceAll('_', '').toUpperCase();
  const commands = new Map(
    names
      .filter((name) => name === name.toUpperCase())
      .map((name) => [flat(name), name.split('_')[0]]),
  );
  for (const name of names) {
    // What has no such twin is one of the app's scripts.
    const command = prefix + (commands.get(flat(name)) ?? 'EVALSHA');
    patch(target, name, (method, self, args) => {
      const call = start(database.command(command));
      call?.witness?.sent(() => redisSent(targetOf(target), command, args));
      return awaited(call, method, self, args);
    });
  }
}

/** Returns how this connection's calls start. */
function timeSendCommand(client: Client, database: Database): Start {
  // The client sends its queue along with its handshake, before it says that it is ready.
  const start = startOnceReady(client, database, 'connect', () => client.isReady === true);
  patch(client, 'sendCommand', (sendCommand, self, args) => {
    const words = args[0] as unknown[] | undefined;
    const call = start(database.command(words?.[0]));
    call?.witness?.sent(() => redisSent(targetOf(client), words?.[0], words?.slice(1) ?? []));
    return awaited(call, sendCommand, self, args, inCluster);
  });
  return start;
}

function targetOf({ options }: Client): string {
  return nameOf({ ...options, ...options?.socket });
}

function timeBatches(
  client: object,
  name: string,
  database: Database,
  start: Start,
  isTransaction: (args: unknown[]) => boolean,
): void {
  patch(client, name, (execute, self, args) => {
    const commands = (args[0] as { args: unknown[] }[]).map((command) => command.args[0]);
    const batch = new Batch(database, start);
    if (isTransaction(args)) batch.add('MULTI');
    for (const command of commands) batch.add(command);
    const exec = isTransaction(args) ? batch.add('EXEC') : undefined;
    const ofValue = (replies: unknown[]): undefined => {
      // Version 4 gives the replies of MULTI and of the queueing too.
      if (exec) batch.executed(exec, name === 'multiExecutor' ? replies.at(-1) : replies);
    };
    const ofError = (error: unknown): string => {
      if (!exec && isRedisReply(error)) batch.endAsOne(unlessRedirected(callErrorType(error)));
      return callErrorType(error);
    };
    return awaited(batch, execute, self, args, { ofValue, ofError });
  });
}
