// A pool's gauges are levels of the process whose values are read when a sink asks for them.

import { POOL_STATE } from '../metrics/model/call.js';
import { failure, metricsError, strayReporter } from '../metrics/model/errors.js';
import { asLasting, labelsKey } from '../metrics/model/labels.js';
import { levels } from '../metrics/model/levels.js';
import { POOL_COUNT, POOL_MAX, POOL_PENDING } from '../metrics/model/names.js';
import type { RecordedLabels } from '../metrics/model/record.js';
import { shared } from '../support/shared.js';

export interface PoolState {
  idle: number;
  used: number;
  pending: number;
  /** 0 where there is no limit, or the client does not tell it. */
  max: number;
}

/** Gives `undefined` for a pool that is closed, or not yet open. */
export type PoolReader<Pool> = (pool: Pool) => PoolState | undefined;

interface Shown {
  pool: WeakRef<object>;
  read: PoolReader<never>;
}

const MAX_GROUPS = 100;
const GAUGES: [keyof PoolState, string, RecordedLabels][] = [
  ['idle', POOL_COUNT, { [POOL_STATE]: 'idle' }],
  ['used', POOL_COUNT, { [POOL_STATE]: 'used' }],
  ['pending', POOL_PENDING, {}],
  ['max', POOL_MAX, {}],
];

const { groups, known, collected } = shared('pools', () => ({
  /** By their labels. The pools of a group are added up. */
  groups: new Map<string, Set<Shown>>(),
  known: new WeakSet<object>(),
  collected: new FinalizationRegistry<[Set<Shown>, Shown]>(([group, shown]) => group.delete(shown)),
}));

export function showPool<Pool extends object>(
  pool: Pool,
  read: PoolReader<Pool>,
  labels: RecordedLabels,
): void {
  if (known.has(pool)) return;
  known.add(pool);
  const group = groups.get(labelsKey(labels)) ?? newGroup(labels);
  if (!group) return;
  const shown = { pool: new WeakRef(pool), read };
  group.add(shown);
  collected.register(pool, [group, shown]);
}

function newGroup(common: RecordedLabels): Set<Shown> | undefined {
  if (groups.size >= MAX_GROUPS) {
    const message = `Pools with ${MAX_GROUPS} sets of labels have gauges already, so further pools get no gauges. Give your pools fewer labels.`;
    strayReporter.report(metricsError('LIMIT_EXCEEDED', message));
    return undefined;
  }
  const group = new Set<Shown>();
  groups.set(labelsKey(common), group);
  for (const [field, name, own] of GAUGES) {
    const labels = asLasting({ ...common, ...own });
    levels.byKey.set(`pool ${name} ${labelsKey(labels)}`, {
      name,
      labels,
      get value(): number {
        return [...group].reduce((sum, shown) => sum + (stateOf(shown)?.[field] || 0), 0);
      },
    });
  }
  return group;
}

function stateOf({ pool, read }: Shown): PoolState | undefined {
  try {
    const alive = pool.deref();
    return alive && read(alive as never);
  } catch (cause) {
    strayReporter.report(failure('CALLBACK_FAILED', 'A pool is left out of its gauges', cause));
    return undefined;
  }
}
