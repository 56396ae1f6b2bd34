import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { close, flush, track } from 'reqstats';
import { stackdriver } from 'reqstats/sinks';
import { skipPauses, step as stepClock, stepToNext } from '../support/clock.js';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { SEED } from '../support/common.js';

skipPauses();

const outage = fc.constantFrom(
  undefined,
  undefined,
  'hang',
  ...[4, 7, 8, 10, 13, 14, 16].map((code) => ({ code })),
  { code: 14, afterStoring: true },
);
const step = fc.oneof(
  { weight: 3, arbitrary: fc.record({ jobs: fc.integer({ min: 1, max: 120 }) }) },
  { weight: 2, arbitrary: fc.record({ outage }) },
  { weight: 2, arbitrary: fc.record({ flushes: fc.integer({ min: 1, max: 2 }) }) },
  fc.record({ waitMs: fc.integer({ min: 1, max: 9000 }) }),
);

test('any traffic, flushes and outages end with exact totals, and no point is refused as invalid', async (t) => {
  let failures = 0;
  await fc.assert(
    fc.asyncProperty(
      fc.array(step, { minLength: 6, maxLength: 12 }),
      fc.constantFrom(5000, 60_000),
      async (steps, intervalMs) => {
        const service = await CloudMonitoring.start(t);
        const sink = stackdriver({
          projectId: 'my-project',
          emulator: service.emulator,
          intervalMs,
        });
        let jobs = 0;
        const record = (bag) => {
          bag.increment('halves', 0.5, { shard: ++jobs % 150 });
          bag.observe('size', jobs, { shard: jobs % 150 });
          bag.gauge('last', jobs);
        };
        for (const each of [{ jobs: 1 }, ...steps]) {
          for (let i = 0; i < (each.jobs ?? 0); i++)
            track(sink, 'job', record, { onError: () => failures++ });
          if ('outage' in each)
            service.fail = () => {
              if (each.outage === 'hang') stepToNext();
              return each.outage;
            };
          await Promise.all(Array.from({ length: each.flushes ?? 0 }, () => flush(sink)));
          await stepClock(each.waitMs ?? 0);
        }
        service.fail = () => undefined;
        await close(sink, { timeoutMs: 240_000 });
        assert.deepEqual(service.refusals, []);
        assert.deepEqual(
          ['halves', 'size', 'last', 'job.duration_seconds'].map((path) => service.total(path)),
          [jobs / 2, jobs, jobs, jobs],
        );
      },
    ),
    { ...SEED, numRuns: 15, endOnFailure: true },
  );
  assert.ok(failures >= 5, `only ${failures} outages were met`);
});

test('with seriesTtlMs a series waits out an outage, and returns with a new start time', async (t) => {
  const service = await CloudMonitoring.start(t);
  const sink = stackdriver({
    projectId: 'my-project',
    emulator: service.emulator,
    seriesTtlMs: 60_000,
    intervalMs: 86_400_000,
  });
  const count = (name, by) =>
    track(sink, 'job', (bag) => bag.increment(name, by), { onError() {} });
  const limit = { timeoutMs: 240_000 };
  service.fail = () => ({ code: 7 });
  count('n', 5);
  await flush(sink, limit);
  await stepClock(90_000);
  service.fail = () => undefined;
  await flush(sink, limit);
  const [first] = service.find('n');
  await stepClock(30_000);
  count('n', 2);
  await close(sink, limit);
  const [second] = service.find('n');
  assert.deepEqual(
    [first.value.doubleValue, second.value.doubleValue, service.refusals],
    [5, 2, []],
  );
  assert.ok(second.start > first.end);
});
