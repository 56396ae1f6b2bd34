import { hasMethods, patch } from '../../support/patch.js';
import { Database, systemOf, type Target, type Timing } from '../database.js';
import { timeDriver } from '../drivers/index.js';
import { covering, isNew } from '../follow.js';

/** TypeORM's driver for one kind of database, with where each kind keeps its client once it connects. */
interface Driver {
  options: { type: string };
  master?: object;
  slaves?: object[];
  pool?: object;
  poolCluster?: object;
  databaseConnection?: object;
  queryRunner?: { databaseConnection?: object };
}

export const typeorm: Timing = (source, setup) => {
  const { driver } = source as { driver?: Driver };
  if (!driver || !hasMethods(source, 'createQueryRunner', 'getRepository')) return false;
  setup.hasPool = true;
  const database = new Database(systemOf(driver.options.type), setup);
  const timeClients = (): boolean =>
    [
      driver.master,
      ...(driver.slaves ?? []),
      driver.pool,
      driver.poolCluster,
      driver.databaseConnection,
      driver.queryRunner?.databaseConnection,
    ]
      .map((client) => timeDriver(client, setup))
      .includes(true);
  let isDriverTimed = timeClients();
  if (!isNew(source)) return true;
  patch(driver, 'connect', async (connect, self, args) => {
    await connect.apply(self, args);
    isDriverTimed = timeClients();
  });
  // For any other driver, a query is timed together with its wait for a connection.
  patch(driver, 'createQueryRunner', (create, self, args) => {
    const runner = create.apply(self, args) as object;
    isDriverTimed ||= timeClients();
    if (!isDriverTimed && hasMethods(runner, 'query') && isNew(runner))
      patch(runner, 'query', (query, _, given) =>
        covering(database.query(given[0]), query, runner, given, undefined, () =>
          database.sent(driver.options as Target, String(given[0]), given[1]),
        ),
      );
    return runner;
  });
  return true;
};
