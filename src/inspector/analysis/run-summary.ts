// This is all that is kept of an earlier run, and how a route's figures compare with it.

import type { RouteProfile } from '../../aggregation/profile/profile.js';
import type { Before, Problem, RouteFigures } from '../json.js';

/** Fewer requests than this say nothing of latency. */
const MIN_REQUESTS = 10;
/** With 99% confidence, the true median lies this far from the middle rank, divided by √n. */
const RANK_MARGIN = 1.29;
/** Two runs of the same code differ by less than this, also while the second is still cold. */
const LEAST_CHANGE = { ratio: 1.25, ms: 2 };

export interface RouteRun
  extends Pick<
    RouteFigures,
    'requests' | 'errors' | 'calls' | 'p50' | 'statuses' | 'peak' | 'totalMs'
  > {
  /** The route's true median lies between these two. */
  readonly median: readonly [low: number, high: number];
}

/** A route that a run did not request keeps its figures from the run before that. */
export interface RunSummary {
  readonly routes: ReadonlyMap<string, RouteRun>;
  /** Each problem has the figures of its route from the run that had it. */
  readonly problems: readonly { problem: Problem; route: RouteRun | undefined }[];
}

export function medianRange({ root }: RouteProfile, requests: number): RouteRun['median'] {
  if (requests < MIN_REQUESTS) return [0, Infinity];
  const margin = RANK_MARGIN / Math.sqrt(requests);
  return [root.quantile(0.5 - margin), root.quantile(0.5 + margin)];
}

export function compareRoute(then: RouteRun, median: RouteRun['median']): Before {
  const isBelow = ([, high]: RouteRun['median'], [low]: RouteRun['median']): boolean =>
    low >= high * LEAST_CHANGE.ratio && low >= high + LEAST_CHANGE.ms;
  const { requests, errors, calls, p50 } = then;
  const latency = isBelow(median, then.median)
    ? 'faster'
    : isBelow(then.median, median)
      ? 'slower'
      : null;
  return { requests, errors, calls, p50, latency };
}
