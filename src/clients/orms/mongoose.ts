import type { EventEmitter } from 'node:events';
import { hasMethods, type Method, patch, watch } from '../../support/patch.js';
import type { Timing } from '../database.js';
import { timeDriver } from '../drivers/index.js';
import { bound, isNew } from '../follow.js';

interface Connection {
  client?: object;
  collections: Record<string, Collection>;
  base?: { version?: string };
}

interface Collection {
  /** What waits for the connection to open: a method or its name, and the arguments. */
  queue: [string | Method, unknown][];
}

/** A connection gets its client as it opens, and a new one each time. */
export const mongooseConnection: Timing = (given, setup) => {
  const connection = given as Connection;
  // Mongoose 7 is the first on a driver that is timed.
  const isTooOld = Number.parseInt(connection.base?.version ?? '', 10) < 7;
  if (!hasMethods(connection, 'openUri', 'getClient', 'collection') || isTooOld) return false;
  setup.hasPool = true;
  timeDriver(connection.client, setup);
  if (!isNew(connection)) return true;
  watch(connection, 'client', (client) => timeDriver(client, setup));
  for (const collection of Object.values(connection.collections)) bindQueue(collection);
  patch(connection, 'collection', (make, self, args) =>
    bindQueue(make.apply(self, args) as Collection),
  );
  return true;
};

export const mongoose: Timing = (given, setup) => {
  if (!hasMethods(given, 'createConnection', 'model', 'Schema')) return false;
  const { connections, events } = given as { connections: object[]; events: EventEmitter };
  if (!connections.every((connection) => mongooseConnection(connection, setup))) return false;
  if (isNew(given))
    events.on('createConnection', (connection) => mongooseConnection(connection, setup));
  return true;
};

/** Older versions run the queries that waited in the context of whoever opened the connection. */
function bindQueue(collection: Collection): Collection {
  if (!isNew(collection)) return collection;
  const runners = new WeakMap<object, Method>();
  patch(collection, 'addQueue', (add, self, args) => {
    const result = add.apply(self, args);
    const [name, entry] = [args[0], self.queue.at(-1)];
    const run: Method = (...given) => Reflect.apply(Reflect.get(self, name as string), self, given);
    if (entry && typeof name === 'string')
      runners.set(
        entry,
        bound(run, () => {}),
      );
    return result;
  });
  // Not before now, since a query that times out is taken off the queue by its name.
  patch(collection, 'doQueue', (run, self, args) => {
    for (const entry of self.queue) entry[0] = runners.get(entry) ?? entry[0];
    return run.apply(self, args);
  });
  return collection;
}
