// When a sink pushes, on a clock that is stepped.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { now, skipPauses, step } from '../support/clock.js';
import { importSource } from '../support/source.js';

const { PushLoop } = await importSource('sinks/support/push-loop');
skipPauses();

/**
 * Each has the pusher's options, the results of its first pushes, what happens (a number is that many
 * seconds), the second of each push, and what each flush gives.
 */
const CASES = {
  'an idle loop does not push': [{}, [], [300], []],
  'writes share the push at the end of their interval': [{}, [], ['write', 30, 'write', 300], [60]],
  'one that repeats pushes with no write': [{ repeats: true }, [], [190], [60, 120, 180]],
  'a flush pushes at once, and only what is new': [
    {},
    [],
    ['write', 'flush', 'flush', 300],
    [0],
    [true, true],
  ],
  'a retry backs off': [{}, ['retry', 'retry', 'retry'], ['write', 300], [60, 61, 63, 67]],
  'the backoff is at most an interval': [
    { intervalMs: 2000 },
    ['retry', 'retry', 'retry'],
    ['write', 30],
    [2, 3, 5, 7],
  ],
  'a failure waits for the next interval': [{}, ['failed'], ['write', 300], [60, 120]],
  'a failure ends a flush': [{}, ['failed'], ['write', 'flush'], [0], [false]],
  'a flush with no deadline gives up after three retries of its own': [
    {},
    Array(9).fill('retry'),
    ['write', 'flush'],
    [0, 1, 2, 4, 8],
    [false],
  ],
  "a flush waits out the back end's rest": [
    { restMs: () => 5000 },
    [],
    ['write', 'flush'],
    [5],
    [true],
  ],
  'a loop that has stopped pushes no more': [
    { repeats: true },
    [],
    ['write', 'stop', 'flush', 300],
    [],
    [false],
  ],
};

for (const [name, [options, results, events, seconds, flushed = []]] of Object.entries(CASES))
  test(name, async (t) => {
    t.mock.method(Math, 'random', () => 0);
    // Only steps move the time.
    for (const [clock, at] of [
      [Date, Date.now()],
      [performance, performance.now()],
    ])
      t.mock.method(clock, 'now', () => at);
    const [start, pushes, flushes] = [now(), [], []];
    const push = async () => results[pushes.push(Math.round((now() - start) / 1000)) - 1] ?? 'sent';
    const loop = new PushLoop({ intervalMs: 60_000, ...options, push }, { report: assert.ifError });
    t.after(() => loop.stop());
    for (const event of events) {
      if (event === 'write') loop.written(1);
      else if (event === 'stop') loop.stop();
      else if (event === 'flush') flushes.push(await loop.flush());
      else await step(event * 1000);
      await nextTurn();
    }
    assert.deepEqual([pushes, flushes], [seconds, flushed]);
  });
