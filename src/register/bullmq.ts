// Each job of a BullMQ worker is tracked, as the recipe does it by hand.

import { patch } from '../support/patch.js';
import { thrownText } from '../support/text.js';
import type { Exports, Package } from './loads.js';
import { recording } from './state.js';

interface Job {
  name: string;
  queueName: string;
  timestamp: number;
  attemptsStarted?: number;
  attemptsMade: number;
  opts: { delay?: number };
}

/** A processor throws these to put its job off, which is no failure. */
const PUTS_OFF = /^(?:Delayed|Waiting|WaitingChildren)Error |bullmq:rateLimitExceeded$/;

function hook({ Worker }: Exports): void {
  const prototype = Worker?.prototype as object;
  patch(prototype, 'run', (run, worker, args) => {
    recording.start?.(undefined);
    return run.apply(worker, args);
  });
  patch(prototype, 'callProcessJob', async (process, worker, args) => {
    if (!recording.track) return process.apply(worker, args);
    const { name, queueName, timestamp, attemptsStarted, attemptsMade, opts } = args[0] as Job;
    // Some apps name each job by an id, which would make a series for each.
    const title = /^[a-z][a-z ._:-]{0,49}$/i.test(name) ? `${queueName}/${name}` : queueName;
    // The time since a job was added includes its earlier attempts.
    const isFirst = (attemptsStarted ?? attemptsMade) <= 1;
    let putOff: unknown;
    async function work(): Promise<unknown> {
      try {
        return await process.apply(worker, args);
      } catch (error) {
        if (!PUTS_OFF.test(`${thrownText(error, 'name')} ${thrownText(error, 'message')}`))
          throw error;
        putOff = error;
        return undefined;
      }
    }
    const result = await recording.track(
      title,
      work,
      isFirst ? timestamp + (opts.delay ?? 0) : undefined,
    );
    if (putOff) throw putOff;
    return result;
  });
}

export const BULLMQ: Package = { name: 'BullMQ', file: 'bullmq/dist/cjs/classes/worker.js', hook };
