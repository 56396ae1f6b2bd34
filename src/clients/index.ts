import type { Labels } from '../metrics/model/labels.js';
import { checkOptions, invalidConfig } from '../metrics/model/options.js';
import { LabelTable } from '../metrics/recording/label-set.js';
import { setUpReporter } from '../metrics/recording/mount.js';
import type { Checks } from '../support/checks.js';
import { anObject } from '../support/checks.js';
import { ioredis } from './ioredis.js';
import { knex } from './knex.js';
import { mysql2 } from './mysql2.js';
import { nodeRedis } from './node-redis.js';
import { pg } from './pg.js';

/** Options of {@link timeClient}. */
export interface TimeClientOptions {
  /** Labels for this client's timers, which tell two databases apart. */
  labels?: Labels | undefined;
}

const clientChecks: Checks<TimeClientOptions> = { labels: anObject };

/**
 * Times the calls of one pg, mysql2, knex, ioredis or node-redis client or pool, each for the
 * request that made it. Returns the client. Throws at once for any other object.
 *
 * @example
 * const db = timeClient(new pg.Pool());
 */
export function timeClient<Client extends object>(
  client: Client,
  options: TimeClientOptions = {},
): Client {
  checkOptions('timeClient()', options, clientChecks);
  const { labels } = new LabelTable(setUpReporter).empty.with(options.labels, setUpReporter);
  if (
    Object(client) === client &&
    [knex, pg, mysql2, ioredis, nodeRedis].some((time) => time(client, labels))
  )
    return client;
  const hint =
    client instanceof Promise
      ? 'It got a promise: await it first.'
      : 'Wrap the calls of any other client in time().';
  throw invalidConfig(
    `timeClient() takes a client or pool of pg, mysql2, knex, ioredis or redis 4 and later, and no cluster. ${hint}`,
  );
}
