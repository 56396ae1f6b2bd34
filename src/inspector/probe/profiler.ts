import type { Profiler } from 'node:inspector';
import { performance } from 'node:perf_hooks';
import { node } from '../../support/node.js';

/** A longer measurement samples less often, so that its profile is no larger. */
const MAX_SAMPLES = 10_000;
const MIN_INTERVAL_US = 1000;

export interface RunningProfile {
  /** What to add to a time of the profile, in ms, to get that of `performance.now`. */
  readonly offsetMs: number;
  stop(): Profiler.Profile;
}

/** A session in this thread opens no port, and answers at once. Throws where there is no profiler. */
export function startProfile(durationMs: number): RunningProfile {
  const session = new node.inspector.Session();
  function ask<Result>(method: string, parameters: object = {}): Result {
    let answer: { error: Error | null; result: unknown } | undefined;
    session.post(method, parameters, (error, result) => {
      answer = { error, result };
    });
    if (answer && !answer.error) return answer.result as Result;
    session.disconnect();
    throw answer?.error ?? new Error(`${method} did not answer`);
  }
  session.connect();
  ask('Profiler.enable');
  const interval = Math.max(Math.round((durationMs * 1000) / MAX_SAMPLES), MIN_INTERVAL_US);
  ask('Profiler.setSamplingInterval', { interval });
  ask('Profiler.start');
  return {
    offsetMs: performance.now() - Number(process.hrtime.bigint()) / 1e6,
    stop(): Profiler.Profile {
      const { profile } = ask<Profiler.StopReturnType>('Profiler.stop');
      session.disconnect();
      return profile;
    },
  };
}
