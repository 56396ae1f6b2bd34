// `processMetrics` for the sinks that push, by OpenTelemetry's names.

import { constants, PerformanceObserver } from 'node:perf_hooks';
import type { Description, StoreOptions } from '../../../aggregation/store/options.js';
import type { Measured, Measurement } from '../../../metrics/model/record.js';
import {
  DELAY_STATS,
  memoryUsage,
  monitorRuntime,
  readLoop,
} from '../../../service/runtime-monitor.js';
import { monotonicNow } from '../../../support/clock.js';
import { node } from '../../../support/node.js';
import { inRootScope } from '../../../support/root-scope.js';

export interface RuntimeOptions {
  processMetrics?: boolean | undefined;
}

export const HEAP_USED = 'v8js.memory.heap.used';
export const GC_DURATION = 'v8js.gc.duration';
export const CPU_TIME = 'process.cpu.time';
const DELAY = 'nodejs.eventloop.delay';
const UTILIZATION = 'nodejs.eventloop.utilization';
const MEMORY = 'process.memory.usage';

const DESCRIPTIONS: Record<string, Description> = {
  ...Object.fromEntries(
    DELAY_STATS.map((stat) => [
      `${DELAY}.${stat}`,
      { type: 'gauge', unit: 's', help: `The ${stat} of the event loop's delay.` },
    ]),
  ),
  [UTILIZATION]: {
    type: 'gauge',
    unit: '1',
    help: 'The share of the time in which the event loop was busy.',
  },
  [HEAP_USED]: { type: 'gauge', unit: 'By', help: 'Heap in use, by space.' },
  [MEMORY]: { type: 'gauge', unit: 'By', help: 'Resident memory.' },
  [CPU_TIME]: { type: 'counter', unit: 's', help: 'CPU time, by mode.' },
  [GC_DURATION]: { type: 'timer', help: 'Duration of garbage collections, by type.' },
};
const GC_TYPES = new Map([
  [constants.NODE_PERFORMANCE_GC_MAJOR, 'major'],
  [constants.NODE_PERFORMANCE_GC_INCREMENTAL, 'incremental'],
  [constants.NODE_PERFORMANCE_GC_WEAKCB, 'weakcb'],
]);
const NOTHING: Measured = { counters: [], gauges: [], observations: [], timers: [] };

/** The options, with the help and unit of each runtime metric that they do not describe themselves. */
export function describingRuntime(options: StoreOptions & RuntimeOptions): StoreOptions {
  return options.processMetrics
    ? { ...options, describe: { ...DESCRIPTIONS, ...options.describe } }
    : options;
}

/** One sink's view of the runtime. */
export class RuntimeMetrics {
  private readonly release = monitorRuntime();
  private readonly observer: PerformanceObserver;
  private cpu = { user: 0, system: 0 };

  /** `onPauses` gets the garbage collections as they happen. */
  constructor(
    private readonly intervalMs: number,
    onPauses: (measured: Measured) => void,
  ) {
    this.observer = new PerformanceObserver((list) => {
      const timers = list.getEntries().map((entry) => ({
        name: GC_DURATION,
        durationMs: entry.duration,
        labels: { v8js_gc_type: GC_TYPES.get(Reflect.get(entry, 'detail')?.kind) ?? 'minor' },
      }));
      inRootScope(() => onPauses({ ...NOTHING, timers }));
    });
    this.observer.observe({ entryTypes: ['gc'] });
  }

  /** The levels now, and the CPU time since the last call. */
  read(): Measured {
    const { delay, utilization } = readLoop(this.intervalMs);
    const { rss } = memoryUsage();
    const levels: Measurement[] = [
      ...DELAY_STATS.map((stat) => ({ name: `${DELAY}.${stat}`, value: delay[stat], labels: {} })),
      { name: UTILIZATION, value: utilization, labels: {} },
      ...(rss === undefined ? [] : [{ name: MEMORY, value: rss, labels: {} }]),
      ...node.v8.getHeapSpaceStatistics().map(({ space_name, space_used_size }) => ({
        name: HEAP_USED,
        value: space_used_size,
        labels: { v8js_heap_space_name: space_name },
      })),
    ];
    const [before, writtenAt] = [this.cpu, monotonicNow()];
    this.cpu = process.cpuUsage();
    const counters = (['user', 'system'] as const).map((mode) => ({
      name: CPU_TIME,
      value: (this.cpu[mode] - before[mode]) / 1e6,
      labels: { cpu_mode: mode },
    }));
    return { ...NOTHING, counters, gauges: levels.map((level) => ({ ...level, writtenAt })) };
  }

  stop(): void {
    this.release();
    this.observer.disconnect();
  }
}
