import { performance } from 'node:perf_hooks';
import type { Progress } from '../model/bag.js';

/** `count` records the steps, and says whether it took them. */
export function startProgress(name: string, count: (steps: number) => boolean): Progress {
  const start = performance.now();
  let total = 0;
  let milestone = 1;
  let isDone = false;
  const print = (state: string): void => {
    const ms = performance.now() - start;
    const mean = total > 0 ? `, ${(ms / total).toFixed(3)} ms each` : '';
    console.error(`${name}: ${total}${state} in ${(ms / 1000).toFixed(3)} s${mean}`);
  };
  return {
    tick(steps = 1): void {
      if (!count(steps)) return;
      total += steps;
      if (total < milestone) return;
      const unit = 10 ** Math.floor(Math.log10(total));
      milestone = (Math.floor(total / unit) + 1) * unit;
      print('');
    },
    done(): void {
      if (!isDone) print(' done');
      isDone = true;
    },
  };
}

export const idleProgress: Progress = { tick(): void {}, done(): void {} };
