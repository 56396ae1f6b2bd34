// Nothing imports this file. It fails to compile if the core drops what a released copy relies on, or
// relies on what a released copy's outbox lacks.

import type { Outbox } from '../metrics/delivery/outbox.js';
import type { Queue } from '../metrics/delivery/queue.js';
import type { WorkList } from '../metrics/delivery/work-list.js';
import type { context, outside } from '../metrics/model/context.js';
import type { levels } from '../metrics/model/levels.js';
import type { BackgroundWork } from '../metrics/recording/background.js';
import type { Mount } from '../metrics/recording/mount.js';
import type { RouteFinder, Work } from '../metrics/recording/work.js';
import type { WatchedRequest } from '../middleware/http/request.js';
import type {
  BackgroundMount,
  FrozenBackground,
  FrozenOutbox,
  FrozenRequest,
  FrozenRoute,
  FrozenWork,
} from './frozen.js';
import type { SharedOutbox } from './outboxes.js';

type Lacking<Ours, Frozen> = Exclude<keyof Frozen, keyof Ours>;
type None<Members extends never> = Members;

export type Kept = None<
  | Lacking<SharedOutbox, FrozenOutbox>
  | Lacking<Outbox['queue'], FrozenOutbox['queue']>
  | Lacking<Outbox['health'], FrozenOutbox['health']>
  | Lacking<Outbox['work'], FrozenOutbox['work']>
  | Lacking<Work, FrozenWork>
  | Lacking<BackgroundWork, FrozenBackground>
  | Lacking<Mount, BackgroundMount>
  | Lacking<WatchedRequest<RouteFinder>, FrozenRequest<FrozenRoute>>
  | Lacking<RouteFinder, FrozenRoute>
  | Lacking<typeof outside, Record<'bag' | 'sinkFrame', 0>>
  | Lacking<
      NonNullable<ReturnType<typeof context.getStore>>,
      Record<'bag' | 'timer' | 'isInCall', 0>
    >
  | Lacking<typeof levels, Record<'byKey' | 'characters' | 'owners', 0>>
>;

/** `takesDrafts` tells today's queue from another before either of its two new members is used. */
export type NotAssumed = None<
  | Lacking<FrozenOutbox, Outbox>
  | Lacking<FrozenOutbox['work'], WorkList>
  | Exclude<Lacking<FrozenOutbox['queue'], Queue>, 'keepsTotals' | 'pushDraft'>
>;
