import { close, track } from 'reqstats';
import { memory } from 'reqstats/sinks';

export const HTTP = 'http.client.request.duration';
export const DB = 'db.client.operation.duration';
export const WAIT = 'db.client.connection.wait_time';

/** Runs `fn` as a job, and gives its records and their timers but the job's own, oldest first. */
export async function jobOf(fn, options) {
  const sink = memory();
  const result = await track(sink, 'job', async (bag) => fn(bag), { strict: true, ...options });
  await close(sink);
  const timers = sink.records.flatMap((record) => record.timers).filter(({ id }) => id !== 0);
  return { result, sink, record: sink.records[0], timers: timers.sort((a, b) => a.id - b.id) };
}

export function named(timers, name) {
  return timers.filter((timer) => timer.name === name);
}

/** The waits for a pool's connection, without those in a connection's own queue. */
export function poolWaits(timers) {
  return named(timers, WAIT).filter(({ details }) => !details?.queued);
}

/** The sizes of a record's request and response. */
export function sizesOf({ observations }) {
  return ['request', 'response'].map(
    (side) => named(observations, `http.server.${side}.body.size`)[0]?.value,
  );
}
