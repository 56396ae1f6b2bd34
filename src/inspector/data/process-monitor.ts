import { memoryUsage, monitorRuntime, RESOLUTION_MS } from '../../sinks/support/runtime/monitor.js';
import { PROCESS_SAMPLES, type ProcessSample } from '../json.js';

/** Samples the process once a second, until `stop`. */
export function monitorProcess(): { samples: ProcessSample[]; stop(): void } {
  const samples: ProcessSample[] = [];
  const stop = monitorRuntime(({ longestDelayMs, cpuShare }) => {
    const { rss = 0, heapUsed } = memoryUsage();
    const delayMs = Math.max(longestDelayMs - RESOLUTION_MS, 0);
    samples.push({ delayMs, cpuPercent: 100 * cpuShare, rssBytes: rss, heapBytes: heapUsed });
    if (samples.length > PROCESS_SAMPLES) samples.shift();
  });
  return { samples, stop };
}
