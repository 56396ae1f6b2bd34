import { startCall } from '../metrics/recording/here.js';
import { Database } from './database.js';
import type { Timing } from './wrap.js';
import { awaited, hasMethods, isNew, isTimed, wrap } from './wrap.js';

interface KnexClient {
  dialect?: string;
  transacting?: boolean;
  config?: { connectionPool?: unknown };
}

interface Transaction {
  trxClient?: KnexClient | undefined;
}

/** OpenTelemetry's names for knex's dialects, where they differ. */
const SYSTEMS: Record<string, string> = {
  sqlite3: 'sqlite',
  mssql: 'microsoft.sql_server',
  oracle: 'oracle.db',
};

export const knex: Timing = (instance, labels) => {
  const { client } = instance as { client?: KnexClient };
  if (!client || !hasMethods(client, 'acquireConnection', 'queryBuilder', 'transaction'))
    return false;
  const { dialect = '_OTHER' } = client;
  timeKnexClient(client, new Database(SYSTEMS[dialect] ?? dialect, labels));
  return true;
};

/** The methods are enumerable, so that the copy that `withUserParams` makes has them too. */
function timeKnexClient(client: KnexClient, database: Database): void {
  if (!isNew(client)) return;
  for (const name of ['query', 'stream']) {
    wrap(
      client,
      name,
      (method, self, args) => {
        const [connection, query] = args as [unknown, { sql?: unknown } | undefined];
        // knex may be given a pool that is timed itself.
        const call = isTimed(connection)
          ? undefined
          : startCall(database.query(query?.sql ?? query));
        return awaited(call, method, self, args);
      },
      true,
    );
  }
  wrap(
    client,
    'transaction',
    (transaction, self, args) =>
      timeTransaction(transaction.apply(self, args) as Transaction, database),
    true,
  );
  if (client.transacting) return;
  wrap(
    client,
    'acquireConnection',
    (acquire, self, args) =>
      awaited(
        isTimed(self.config?.connectionPool) ? undefined : startCall(database.wait),
        acquire,
        self,
        args,
      ),
    true,
  );
}

/** A transaction makes a client of its own, once it has a connection. */
function timeTransaction(transaction: Transaction, database: Database): Transaction {
  let client = transaction.trxClient;
  return Object.defineProperty(transaction, 'trxClient', {
    configurable: true,
    enumerable: true,
    get: () => client,
    set(made: KnexClient | undefined): void {
      client = made;
      if (made) timeKnexClient(made, database);
    },
  });
}
