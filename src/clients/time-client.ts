import { isPromise } from 'node:util/types';
import { printOnce } from '../metrics/model/errors.js';
import type { Labels } from '../metrics/model/labels.js';
import { showClient } from '../metrics/model/observer.js';
import { checkOptions, invalidConfig } from '../metrics/model/options.js';
import { processLabels } from '../metrics/recording/label-set.js';
import { setUpReporter } from '../metrics/recording/options.js';
import { aBoolean, anObject, type Checks } from '../support/checks.js';
import { hasMethods } from '../support/patch.js';
import type { Setup } from './database.js';
import { DRIVERS } from './drivers/index.js';
import { drizzle, pgPromise } from './orms/holders.js';
import { knex } from './orms/knex.js';
import { mongoose, mongooseConnection } from './orms/mongoose.js';
import { prisma } from './orms/prisma.js';
import { sequelize } from './orms/sequelize.js';
import { typeorm } from './orms/typeorm.js';
import { timeAs } from './time-as.js';

/** Options of {@link timeClient}. */
export interface TimeClientOptions {
  /**
   * Labels for this client's metrics. Use them to tell two databases apart.
   * @defaultValue None
   */
  labels?: Labels | undefined;
  /**
   * Adds gauges of the pool's idle and used connections, its limit and its queue, to every sink.
   * @defaultValue `false`
   */
  poolGauges?: boolean | undefined;
}

const clientChecks: Checks<TimeClientOptions> = { labels: anObject, poolGauges: aBoolean };
const TIMINGS = [
  knex,
  prisma,
  sequelize,
  typeorm,
  mongoose,
  mongooseConnection,
  drizzle,
  pgPromise,
  ...DRIVERS,
];

/**
 * Times the calls of a database client, a pool or an ORM. Each call counts for the request that
 * made it. Use the object that this function returns, because for postgres.js it is a new object.
 * It throws at once if it does not know the client.
 *
 * @example
 * const db = timeClient(new pg.Pool());
 */
export function timeClient<Client extends object>(
  client: Client,
  options: TimeClientOptions = {},
): Client {
  checkOptions('timeClient()', options, clientChecks);
  const { labels } = processLabels.with(options.labels, setUpReporter);
  const setup: Setup = { labels, poolGauges: options.poolGauges };
  const timed = timeAs(TIMINGS, client, setup);
  if (!timed) {
    throw invalidConfig(
      'timeClient() takes a client or pool of pg, postgres.js, mysql2, better-sqlite3, ioredis, redis 4 and later, ' +
        'or mongodb 5 and later. It also takes knex, Prisma, Sequelize, TypeORM, ' +
        `Drizzle, pg-promise and Mongoose 7 and later. ${hintFor(client)}`,
    );
  }
  showClient();
  if (setup.poolGauges && !setup.hasPool)
    printOnce(
      invalidConfig(
        'poolGauges does nothing, since this client shows no pool. Pass the pool itself.',
      ),
    );
  return timed === true ? client : (timed as Client);
}

function hintFor(client: unknown): string {
  if (isPromise(client)) return 'It got a promise: await it first.';
  if (hasMethods(client, 'getSentinelNode'))
    return 'The sentinel client of node-redis hides its connections, so time its calls with startCall().';
  if (hasMethods(client, 'selectFrom', 'getExecutor'))
    return 'For Kysely, pass the pool that you give its dialect.';
  return 'Time the calls of any other client with startCall() from reqstats/clients.';
}
