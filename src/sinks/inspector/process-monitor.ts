import { monitorEventLoopDelay, performance } from 'node:perf_hooks';
import { node } from '../../support/node.js';
import { PROCESS_SAMPLES, type ProcessSample } from './data.js';

/** The monitor's readings include the period of its own timer. */
const RESOLUTION_MS = 10;

/** Samples the process once a second, until `stop`. */
export function monitorProcess(): { samples: ProcessSample[]; stop(): void } {
  const samples: ProcessSample[] = [];
  const delay = monitorEventLoopDelay({ resolution: RESOLUTION_MS });
  let cpu = process.cpuUsage();
  let sampledAt = performance.now();
  delay.enable();
  const timer = setInterval(() => {
    const { user, system } = process.cpuUsage(cpu);
    const { rss, heapUsed } = memoryUsage();
    const elapsedMs = performance.now() - sampledAt;
    samples.push({
      // A block that outlasts the sample's second shows in this timer before it does in the monitor.
      delayMs: Math.max(delay.max / 1e6 - RESOLUTION_MS, elapsedMs - 1000, 0),
      cpuPercent: (user + system) / 10 / elapsedMs,
      rssBytes: rss,
      heapBytes: heapUsed,
    });
    if (samples.length > PROCESS_SAMPLES) samples.shift();
    delay.reset();
    cpu = process.cpuUsage();
    sampledAt = performance.now();
  }, 1000).unref();
  return {
    samples,
    stop(): void {
      clearInterval(timer);
      delay.disable();
    },
  };
}

/** Reading the resident size needs a file descriptor, and throws when the process has none left. */
function memoryUsage(): { rss: number; heapUsed: number } {
  try {
    return process.memoryUsage();
  } catch {
    return { rss: 0, heapUsed: node.v8.getHeapStatistics().used_heap_size };
  }
}
