import { hasMethods } from '../../support/patch.js';
import type { Setup, Timing } from '../database.js';
import { isTimed } from '../follow.js';
import { timeAs } from '../time-as.js';
import { ioredis } from './ioredis.js';
import { mongodb } from './mongodb.js';
import { mysql2 } from './mysql2.js';
import { nodeRedis } from './node-redis.js';
import { pg } from './pg.js';
import { postgres } from './postgres.js';
import { sqlite } from './sqlite.js';

/** What stands for a client in an app's tests is let through untimed: ioredis-mock, or a mocked `query`. */
const standIn: Timing = (client) =>
  hasMethods(client, '_initCommands', 'pipeline') ||
  Boolean((client as { query?: { mock?: unknown } }).query?.mock);

export const DRIVERS = [pg, mysql2, ioredis, nodeRedis, mongodb, postgres, sqlite, standIn];

/** For what an ORM holds. Says whether that is a driver that is timed now. */
export function timeDriver(client: unknown, setup: Setup): boolean {
  return timeAs(DRIVERS, client, setup) !== false;
}

const labelled = new WeakSet<object>();

/** Says whether an ORM's connection is timed already. If the preload did that, it now gets the ORM's labels. */
export function isTimedByDriver(connection: object, { labels }: Setup): boolean {
  if (!isTimed(connection)) return false;
  if (!labelled.has(connection)) timeDriver(connection, { labels, isInherited: true });
  labelled.add(connection);
  return true;
}
