// A library may mount its copy on a request that the app mounts another on. Whichever comes first
// runs the request, and makes a mount of its own from the other's sink and options.

import type { Bag } from '../metrics/model/bag.js';
import type { Reporter } from '../metrics/model/errors.js';
import { invalidConfig } from '../metrics/model/options.js';
import type { Sink } from '../metrics/model/sink.js';
import type { Check } from '../support/checks.js';
import { completed } from './bags.js';
import type { FrozenRoute } from './frozen.js';

interface AnyMount extends Reporter {
  readonly outbox: { readonly sink: Sink };
  readonly options: object;
}

interface Joinable {
  join(mount: AnyMount): void;
}

/** This is the first release's form of a mount, and the only one that the second makes its own from. */
interface FirstMount {
  readonly channel: { readonly sink: Sink };
  readonly options: object;
}

interface FirstRequest {
  readonly bag: Bag;
  route: FrozenRoute;
  readonly scope: { source: FrozenRoute | undefined; readonly outlets: [{ mount: object }] };
}

type Constructor = new (...args: unknown[]) => AnyMount;
type Knows = (option: string, value: unknown) => boolean;

/** A request's route reads these from the mount that it is given, whoever runs the request. */
const OF_THE_ROUTE = ['routeRejected', 'route'];
const FIRST = 'timeRequests labels skip routeLabel ambient serverTiming strict onError'.split(' ');
const SECOND = [...FIRST, 'reportEveryMs', 'perRequest', 'errorLabel', 'timeCalls'];

const twins = new WeakMap<object, unknown>();
const twinsForFirst = new WeakMap<object, unknown>();
const rerouted = new WeakSet<object>();
const unheard = new WeakSet<object>();

/** This copy's twin of another copy's mount. It reports the options that fail today's `checks`. */
export function adopt<Mount>(
  given: AnyMount | (FirstMount & Reporter),
  checks: Record<string, Check>,
  make: (sink: Sink, options: object) => Mount,
): Mount {
  return once(twins, given, () =>
    make(
      ('outbox' in given ? given.outbox : given.channel).sink,
      knownOptions(given, (option, value) => checks[option]?.accepts(value) === true),
    ),
  );
}

/** Adds our mount to a request that is under way. Until the third release, none had `enter`. */
export function joinRequest(
  request: Joinable,
  mount: AnyMount,
  holder: object,
  watchRoute: () => FrozenRoute,
): void {
  if (Reflect.has(request, 'enter')) return request.join(mount);
  if ('scope' in request) return joinFirst(request as never, mount, holder, watchRoute);
  const { sink } = mount.outbox;
  request.join(
    once(twins, mount, () => ({ channel: { sink }, options: forSecond(mount) })) as never,
  );
}

/** Gives what adds our mounts to the background. The second release's has `entries`, and runs only its own. */
export function attacherOf(
  draft: { readonly mounts: readonly object[]; attach(mount: AnyMount): void },
  everyMs: number,
): (mount: AnyMount) => void {
  if (!('entries' in draft)) return (mount) => draft.attach(mount);
  const TheirMount = draft.mounts[0]?.constructor as Constructor;
  return (mount) => draft.attach(new TheirMount(mount.outbox, forSecond(mount), false, everyMs));
}

/** Says once that the functions of `timeCalls` cannot be asked, since the second release has the call in hand. */
export function reportUnheard(mount: Reporter): void {
  if (unheard.has(mount)) return;
  unheard.add(mount);
  const message =
    'timeCalls.labels and timeCalls.skip do nothing, since an older reqstats came first. Set up and mount this version before it.';
  mount.report(invalidConfig(message));
}

/** The first release's routes are often wrong, so the request's route is found in today's way. */
function joinFirst(
  request: FirstRequest & Joinable,
  mount: AnyMount,
  holder: object,
  watchRoute: () => FrozenRoute,
): void {
  const { scope } = request;
  const TheirMount = scope.outlets[0].mount.constructor as Constructor;
  const options = (): object => knownOptions(mount, (option) => FIRST.includes(option));
  request.join(once(twinsForFirst, mount, () => new TheirMount(mount.outbox.sink, options())));
  if (rerouted.has(request)) return;
  rerouted.add(request);
  completed(request.bag);
  // It watches Express' `req.route` with an accessor, which would call our route as its own.
  if (Object.hasOwn(holder, 'route'))
    Reflect.defineProperty(holder, 'route', {
      value: Reflect.get(holder, 'route'),
      writable: true,
    });
  request.route = watchRoute();
  scope.source &&= request.route;
}

function forSecond(mount: AnyMount): object {
  const options: { timeCalls?: unknown } = knownOptions(mount, (option) => SECOND.includes(option));
  if (typeof options.timeCalls !== 'object') return options;
  reportUnheard(mount);
  return { ...options, timeCalls: true };
}

function knownOptions(mount: Reporter & { readonly options: object }, knows: Knows): object {
  const known = Object.entries(mount.options).filter(([option, value]) => {
    if (knows(option, value)) return true;
    const message = `${option} does nothing on requests that an older reqstats meets first. Mount this version before it.`;
    if (value && !OF_THE_ROUTE.includes(option)) mount.report(invalidConfig(message));
    return false;
  });
  return Object.fromEntries(known);
}

function once<T>(made: WeakMap<object, unknown>, mount: object, make: () => T): T {
  if (!made.has(mount)) made.set(mount, make());
  return made.get(mount) as T;
}
