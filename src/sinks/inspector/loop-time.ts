// Which route holds the event loop. Each callback's time goes to the request in whose context it
// runs. A request's first stretch is inside a callback of its socket, so entering a context is
// watched too. Both watches exist only while a measurement runs.

import { createHook } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import { MAX_ROUTES, OTHER, routeTitle } from '../../aggregation/profile/profile.js';
import { context, type Frame, type OwnedBag, WHOSE } from '../../metrics/model/context.js';
import { inRootScope } from '../../support/root-scope.js';
import { shared } from '../../support/shared.js';
import type { LoopReport, LoopShare } from './data.js';

const SWEEP_MS = 100;
/** Open requests beyond these are settled at once, under the route that they have so far. */
const MAX_UNSETTLED = 10_000;

type Owner = OwnedBag | undefined;
type Spent = Pick<LoopShare, 'totalMs' | 'longestMs'>;

/** One at a time in a process, since each would undo the other's watch. */
const watch = shared('loopWatch', () => ({ isOn: false }));

export class LoopTime {
  private readonly startedAt = Date.now();
  private readonly start = performance.now();
  private end: number | undefined = undefined;
  private readonly outside: Spent = { totalMs: 0, longestMs: 0 };
  private readonly routes = new Map<string, LoopShare>();
  /** A request's route is final only once it has ended. */
  private readonly unsettled = new Map<OwnedBag, Spent>();
  private readonly counted = new WeakSet<OwnedBag>();
  /** The callbacks and contexts that the running code is inside. */
  private readonly owners: Owner[] = [];
  private since = 0;
  private stretch: { owner: Owner; ms: number } = { owner: undefined, ms: 0 };
  readonly stop: () => void;

  /** `undefined` while another measurement runs. */
  static start(durationMs: number): LoopTime | undefined {
    return watch.isOn ? undefined : inRootScope(() => new LoopTime(durationMs));
  }

  private constructor(private readonly durationMs: number) {
    const hook = createHook({
      // Without it, Node tells nothing of promises.
      init(): void {},
      before: () => this.enter(context.getStore()?.bag),
      after: () => this.leave(),
    }).enable();
    const { run } = context;
    context.run = (frame: Frame | undefined, ...rest: unknown[]): never => {
      this.enter(frame?.bag);
      try {
        return Reflect.apply(run, context, [frame, ...rest]) as never;
      } finally {
        this.leave();
      }
    };
    const timer = setInterval(() => {
      if (performance.now() - this.start >= durationMs) this.stop();
      else this.settle(this.unsettled.size > MAX_UNSETTLED);
    }, SWEEP_MS).unref();
    watch.isOn = true;
    this.stop = (): void => {
      if (this.end !== undefined) return;
      this.end = performance.now();
      clearInterval(timer);
      hook.disable();
      context.run = run;
      watch.isOn = false;
      this.owners.length = 0;
      this.stretch.owner = undefined;
      this.settle(true);
    };
  }

  read(): LoopReport {
    return {
      startedAt: this.startedAt,
      isRunning: this.end === undefined,
      durationMs: this.durationMs,
      elapsedMs: (this.end ?? performance.now()) - this.start,
      outside: this.outside,
      routes: [...this.routes.values()],
    };
  }

  private enter(owner: Owner): void {
    this.charge();
    this.owners.push(owner);
  }

  private leave(): void {
    this.charge();
    this.owners.pop();
    if (this.owners.length === 0) this.stretch.ms = 0;
  }

  /** Gives the time since the last change to whoever ran. Between callbacks nobody does. */
  private charge(): void {
    const now = performance.now();
    const ms = now - this.since;
    this.since = now;
    if (this.owners.length === 0) return;
    const { stretch } = this;
    const owner = this.owners.at(-1);
    stretch.ms = owner === stretch.owner ? stretch.ms + ms : ms;
    stretch.owner = owner;
    let spent = owner?.[WHOSE] ? this.unsettled.get(owner) : this.outside;
    if (!spent) {
      spent = { totalMs: 0, longestMs: 0 };
      this.unsettled.set(owner as OwnedBag, spent);
    }
    spent.totalMs += ms;
    spent.longestMs = Math.max(spent.longestMs, stretch.ms);
  }

  private settle(evenIfOpen: boolean): void {
    for (const [bag, { totalMs, longestMs }] of this.unsettled) {
      const whose = bag[WHOSE]?.(evenIfOpen);
      if (!whose) continue;
      this.unsettled.delete(bag);
      const given = routeTitle(whose);
      const title = this.routes.has(given) || this.routes.size < MAX_ROUTES ? given : OTHER;
      const share = this.routes.get(title) ?? { title, requests: 0, totalMs: 0, longestMs: 0 };
      this.routes.set(title, share);
      if (!this.counted.has(bag)) share.requests++;
      this.counted.add(bag);
      share.totalMs += totalMs;
      share.longestMs = Math.max(share.longestMs, longestMs);
    }
  }
}
