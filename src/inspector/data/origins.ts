// Where each route's calls are made. A stack takes microseconds, so only a few requests of a route are followed.

import { MAX_ROUTES, routeTitle } from '../../aggregation/profile/profile.js';
import { type Call, callOrigins, SERVER } from '../../metrics/model/call.js';
import type { OwnedBag } from '../../metrics/model/context.js';
import type { RequestRecord, TimerMeasurement } from '../../metrics/model/record.js';
import { callTitle } from '../../metrics/model/same-call.js';
import { joinAddress } from '../../support/address.js';
import { WHOSE } from '../../support/shared.js';
import { copyText } from '../../support/text.js';
import { type Origin, type Place, placeText } from '../json.js';
import { countTracedRequest, placeOfCall, startTracing } from './lineage.js';

/** A route's first requests are followed, and then one in each period. */
const FIRST_REQUESTS = 3;
const FOLLOW_EVERY_MS = 30_000;
const MAX_STACKS_OF_A_REQUEST = 200;
/** Asking a request for its route costs something too, so after the first few hundred it is done at this pace. */
const FIRST_LOOKS = 500;
const LOOK_EVERY_MS = 20;
const MAX_CALLS = 500;
const MAX_TARGETS = 3;
const MAX_TARGET_BYTES = 200;

/** A call with no line starts tracing this often for its route, since some calls have none. */
const MAX_TRACINGS = 3;
const MAX_PLACES = 5;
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
  readonly calls: Map<
    string,
    { places: Map<string, { place: Place; count: number }>; targets: Set<string> }
  >;
}

/** Returns the line that made a call, if its request was followed. */
export function placeOfTimer(timer: TimerMeasurement): Place | undefined {
  const origin = callOrigins.ofTimer.get(timer);
  return origin === NOWHERE ? undefined : (origin as Place | undefined);
}

export class Origins {
  private readonly routes = new Map<string, Route>();
  private readonly followed = new WeakMap<OwnedBag, Followed>();
  private looks = 0;
  private lookedAt = 0;
  private calls = 0;

  /** Notes the origin on a call that is starting. */
  see(bag: OwnedBag, call: Call): void {
    const request = this.followed.get(bag) ?? this.follow(bag);
    if (!request || request.stacks++ >= MAX_STACKS_OF_A_REQUEST) return;
    call.origin = placeOfCall(bag) ?? NOWHERE;
    if (call.origin !== NOWHERE || request.hasMissed) return;
    request.hasMissed = true;
    if (request.route.tracings++ >= MAX_TRACINGS) return;
    request.route.followed = 0;
    startTracing();
  }

  add(record: RequestRecord, title: string): void {
    if (record.part === 'main') countTracedRequest();
    const route = this.routes.get(title);
    if (!route) return;
    for (const timer of record.timers)
      if (callOrigins.ofTimer.has(timer)) this.addCall(route, timer);
  }

  /** Returns the origins by each call's title. */
  ofRoute(title: string): Record<string, Origin> {
    const calls = Array.from(this.routes.get(title)?.calls ?? [], ([call, { places, targets }]) => {
      const [place = null, ...others] = [...places.values()]
        .sort((a, b) => b.count - a.count)
        .map((each) => each.place);
      return [call, { place, ...(others.length > 0 && { others }), targets: [...targets] }];
    });
    return Object.fromEntries(calls);
  }

  private follow(bag: OwnedBag): Followed | undefined {
    const now = Date.now();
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
      calls: new Map(),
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

  private addCall({ calls }: Route, timer: TimerMeasurement): void {
    const title = callTitle(timer);
    if (!calls.has(title) && this.calls++ >= MAX_CALLS) return;
    const call = calls.get(title) ?? { places: new Map(), targets: new Set<string>() };
    calls.set(title, call);
    const { port, path } = timer.details ?? {};
    if (typeof port === 'number' && call.targets.size < MAX_TARGETS)
      call.targets.add(
        copyText(joinAddress(timer.labels[SERVER] ?? '', port) + path, MAX_TARGET_BYTES),
      );
    const place = placeOfTimer(timer);
    if (!place) return;
    const known = call.places.get(placeText(place));
    if (known) known.count++;
    else if (call.places.size < MAX_PLACES) call.places.set(placeText(place), { place, count: 1 });
  }
}
