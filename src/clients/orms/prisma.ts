// Prisma gathers the `findUnique` calls of many requests into one query, so its driver cannot tell whose
// a query is. Each operation is timed instead, where it leaves the extensions. Unlike `$extends`, that
// keeps the app's own client, and does not count what a caching extension answers.

import type { CallKind } from '../../metrics/model/call.js';
import { context } from '../../metrics/model/context.js';
import type { Sent } from '../../metrics/model/witness.js';
import { callErrorType } from '../../metrics/recording/calls/ending.js';
import { hasMethods, patch } from '../../support/patch.js';
import { Database, systemOf, type Timing } from '../database.js';
import { shapeStatement } from '../filter-shape.js';
import { covering, isNew, type Verdict } from '../follow.js';
import { keysOfFilter } from '../sent/filter.js';
import { timeAs } from '../time-as.js';

interface Prisma {
  _activeProvider?: string;
  _requestHandler?: object;
  _engine: object;
}

interface Operation {
  action: string;
  modelName?: string;
  args?: { where?: unknown; data?: unknown; query?: unknown };
}

const TRANSACTION: Record<string, string> = {
  start: 'BEGIN',
  commit: 'COMMIT',
  rollback: 'ROLLBACK',
};
/** The database answered that there is no such row, and Prisma made an error of that. */
const NOT_FOUND = 'P2025';
/** The extension only gives a replica at random. This many draws miss one of 15 less than once in 10¹³ times. */
const REPLICA_DRAWS = 500;
const verdict: Verdict = {
  ofError: (error: Error & { errorCode?: string }) => {
    const type = error?.errorCode ?? callErrorType(error);
    return type === NOT_FOUND ? undefined : type;
  },
};

const targets = new WeakMap<object, string>();
let clients = 0;

export const prisma: Timing = (client, setup) => {
  const { _requestHandler: handler, _engine: engine, _activeProvider } = client as Prisma;
  if (
    !handler ||
    !hasMethods(client, '$transaction', '$extends') ||
    !hasMethods(handler, 'request')
  )
    return false;
  for (const replica of replicasOf(client)) timeAs([prisma], replica, setup);
  if (!isNew(handler)) return true;
  const database = new Database(systemOf(_activeProvider), setup);
  // A client keeps its address to itself, so each stands for a database, together with its replicas.
  const target = targets.get(setup) ?? String(++clients);
  targets.set(setup, target);
  const gathered = new Map<unknown, Set<unknown>>();

  /** Whether the request has made this call already in this tick, so that the two share a query. */
  function isGathered(statement: unknown): boolean {
    const bag = context.getStore()?.bag;
    if (gathered.size === 0) process.nextTick(() => gathered.clear());
    const statements = gathered.get(bag) ?? new Set();
    const isKnown = statements.has(statement);
    gathered.set(bag, statements.add(statement));
    return isKnown;
  }

  function kindOf({ action, modelName, args }: Operation): CallKind {
    if (!modelName) return args?.query ? database.query(args.query) : database.operation(action);
    const details = shapeStatement(`${action} ${modelName}`, args?.where);
    const isShared = action.startsWith('findUnique') && isGathered(details.statement);
    return database.operation(action, isShared ? { ...details, batch: true } : details);
  }

  patch(handler, 'request', (request, self, args) => {
    const operation = args[0] as Operation;
    const kind = kindOf(operation);
    return covering(kind, request, self, args, verdict, () => sentOf(operation, kind, target));
  });
  patch(engine, 'transaction', (step, self, args) =>
    covering(database.operation(TRANSACTION[args[0] as string]), step, self, args, verdict),
  );
  return true;
};

function sentOf(
  { action, modelName, args }: Operation,
  { details }: CallKind,
  target: string,
): Sent {
  return {
    target,
    shape: String(details?.statement ?? action),
    table: modelName,
    keys: keysOfFilter(args?.where ?? (action === 'create' ? args?.data : undefined)),
    rest: args,
    isWrite: !/^(?:find|count|aggregate|groupBy|query)/.test(action),
    isPartial: !modelName || action === 'create',
    isGathered: action.startsWith('findUnique'),
  };
}

function replicasOf(client: { $replica?: () => object }): Set<object> {
  const { $replica } = client;
  if (typeof $replica !== 'function') return new Set();
  return new Set(Array.from({ length: REPLICA_DRAWS }, () => $replica.call(client)));
}
