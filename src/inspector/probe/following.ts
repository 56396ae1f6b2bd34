// This finds the lines of calls. A stack takes microseconds, so only a few requests of a route are followed.

import { MAX_ROUTES } from '../../aggregation/profile/profile.js';
import { placeOfCall, startTracing } from '../../diagnosis/lines/lineage.js';
import type { Call } from '../../metrics/model/call.js';
import type { OwnedBag } from '../../metrics/model/context.js';
import { routeTitle } from '../../metrics/model/record.js';
import { wallNow } from '../../support/clock.js';
import { WHOSE } from '../../support/shared.js';

/** A route's first requests are followed, and then one in each period. */
const FIRST_REQUESTS = 3;
const FOLLOW_EVERY_MS = 30_000;
const MAX_STACKS_OF_A_REQUEST = 200;
/** Asking a request for its route costs something too, so after the first few hundred it is done at this pace. */
const FIRST_LOOKS = 500;
const LOOK_EVERY_MS = 20;
/** A call with no line starts tracing this often for its route, since some calls have none. */
const MAX_TRACINGS = 3;
/** This is the origin of a call that was followed, and whose line was not found. */
const NOWHERE = {};

interface Followed {
  readonly route: Route;
  stacks: number;
  hasMissed: boolean;
}

interface Route {
  followed: number;
  followedAt: number;
  tracings: number;
}

export class Following {
  private readonly routes = new Map<string, Route>();
  private readonly followed = new WeakMap<OwnedBag, Followed>();
  private looks = 0;
  private lookedAt = 0;

  /** Notes the origin on a call that is starting. */
  see(bag: OwnedBag, call: Call): void {
    const request = this.followed.get(bag) ?? this.follow(bag);
    if (!request || request.stacks++ >= MAX_STACKS_OF_A_REQUEST) return;
    call.origin ??= placeOfCall(bag).place ?? NOWHERE;
    if (call.origin !== NOWHERE || request.hasMissed) return;
    request.hasMissed = true;
    if (request.route.tracings++ >= MAX_TRACINGS) return;
    request.route.followed = 0;
    startTracing();
  }

  private follow(bag: OwnedBag): Followed | undefined {
    const now = wallNow();
    if (this.looks++ >= FIRST_LOOKS && Math.abs(now - this.lookedAt) < LOOK_EVERY_MS)
      return undefined;
    this.lookedAt = now;
    const whose = bag[WHOSE]?.(true);
    const title = whose && routeTitle(whose);
    if (!title || (!this.routes.has(title) && this.routes.size >= MAX_ROUTES)) return undefined;
    const route = this.routes.get(title) ?? {
      followed: 0,
      followedAt: 0,
      tracings: 0,
    };
    this.routes.set(title, route);
    if (route.followed >= FIRST_REQUESTS && now - route.followedAt < FOLLOW_EVERY_MS)
      return undefined;
    route.followed++;
    route.followedAt = now;
    const request = { route, stacks: 0, hasMissed: false };
    this.followed.set(bag, request);
    return request;
  }
}
