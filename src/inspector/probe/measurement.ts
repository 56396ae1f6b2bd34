import { performance } from 'node:perf_hooks';
import { MAX_ROUTES, OTHER } from '../../aggregation/profile/profile.js';
import type { RequestRecord } from '../../metrics/model/record.js';
import { routeTitle } from '../../metrics/model/record.js';
import { inRootScope } from '../../support/root-scope.js';
import { thrownText } from '../../support/text.js';
import type { Ended, Measured } from '../feed.js';
import type { LoopReport, RouteCpu } from '../json.js';
import { cpuByRoute } from './cpu-by-route.js';
import { LoopTime } from './loop-time.js';
import { type RunningProfile, startProfile } from './profiler.js';

/** A request whose timer ends this soon after a long callback was most likely held up by it. */
const SOON_MS = 10;

/** One measurement: who held the event loop, in which functions, and who waited. */
export class Measurement {
  private profile: Uint8Array | undefined = undefined;
  private cpu = new Map<string, RouteCpu>();
  private readonly ended = new Map<string, Ended>();
  private readonly loop: LoopTime;
  private readonly pauseMs: number;
  private noProfile: string | null = null;
  private isRunning = true;

  /** `undefined` while another one runs. */
  static start(durationMs: number, onEnd: (result: Measured) => void): Measurement | undefined {
    return LoopTime.isOn ? undefined : inRootScope(() => new Measurement(durationMs, onEnd));
  }

  private constructor(durationMs: number, onEnd: (result: Measured) => void) {
    const before = performance.now();
    let running: RunningProfile | undefined;
    try {
      running = startProfile(durationMs);
    } catch (error) {
      this.fail(error);
    }
    this.pauseMs = performance.now() - before;
    this.loop = new LoopTime(durationMs, (titleAt) => {
      this.analyse(running, titleAt)
        .catch((error) => this.fail(error))
        .finally(() => {
          this.isRunning = false;
          onEnd({ ...this.read(), ...(this.profile && { body: this.profile }) });
        });
    });
  }

  /** For each main record. */
  add(record: RequestRecord): void {
    const { id, startedAt, durationMs, timers } = record;
    const given = routeTitle(record);
    const title = this.ended.has(given) || this.ended.size < MAX_ROUTES ? given : OTHER;
    const end = startedAt + durationMs;
    const ended = this.ended.get(title) ?? { count: 0, totalMs: 0, waitedMs: 0 };
    this.ended.set(title, ended);
    ended.count++;
    ended.totalMs += durationMs;
    const { blocks } = this.loop;
    for (
      let i = blocks.length - 1, block = blocks[i];
      block && block.end > startedAt;
      block = blocks[--i]
    ) {
      const after = block.end;
      const isSoon = (at: number): boolean => at >= after - 2 && at <= after + SOON_MS;
      if (
        block.id !== id &&
        (isSoon(end) ||
          timers.some((timer) => isSoon(startedAt + timer.startMs + timer.durationMs)))
      )
        ended.waitedMs += Math.max(Math.min(after, end) - Math.max(after - block.ms, startedAt), 0);
    }
  }

  read(): Measured {
    const { routes, outside, ...times } = this.loop.read();
    const heaviest = (title: string): Pick<LoopReport['outside'], 'heaviest'> => ({
      heaviest:
        this.cpu
          .get(title)
          ?.functions.find(({ ms }) => ms >= (this.cpu.get(title)?.totalMs ?? 0) / 10) ?? null,
    });
    const report = {
      ...times,
      isRunning: this.isRunning,
      pauseMs: this.pauseMs,
      noProfile: this.noProfile,
      outside: { ...outside, ...heaviest('') },
      routes: routes.map((route) => ({ ...route, ...heaviest(route.title) })),
    };
    return { report, cpu: [...this.cpu], ended: [...this.ended] };
  }

  stop(): void {
    this.loop.stop();
  }

  private async analyse(
    running: RunningProfile | undefined,
    titleAt: (ms: number) => string,
  ): Promise<void> {
    if (!running) return;
    const profile = running.stop();
    this.cpu = await cpuByRoute(profile, (ms) => titleAt(ms + running.offsetMs));
    this.profile = Buffer.from(JSON.stringify(profile));
  }

  private fail(error: unknown): void {
    this.noProfile = thrownText(error, 'message')?.slice(0, 200) ?? 'It failed';
  }
}
