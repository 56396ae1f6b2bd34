import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { test } from 'node:test';
import pg from 'pg';
import { track } from 'reqstats';
import { timeClient } from 'reqstats/clients';
import { skipPauses } from '../support/clock.js';
import { listen, runScript } from '../support/common.js';
import { FAR_END_NAMES, startFarEnd } from '../support/far-ends.js';

skipPauses();

for (const name of FAR_END_NAMES) {
  test(`${name}: two pools with the same labels are added up, and each is counted once`, async (t) => {
    const { sink, total } = await startFarEnd(t, name);
    // A server that never answers keeps the pools full.
    const { port } = new URL(await listen(t, createServer()));
    const labels = { sink: name.replace(' ', '') };
    for (const max of [1, 2]) {
      const pool = new pg.Pool({ host: '127.0.0.1', port, max });
      timeClient(timeClient(pool, { poolGauges: true, labels }), { poolGauges: true, labels });
      t.after(() => void pool.end());
      for (let i = 0; i < 4; i++) pool.query('SELECT 1').catch(() => {});
    }
    track(sink, 'job', () => {});
    const state = /OTLP|OpenTelemetry/.test(name)
      ? 'db.client.connection.state'
      : 'db_client_connection_state';
    const level = (metric, more) =>
      total('gauge', `db.client.connection.${metric}`, { ...labels, ...more });
    assert.deepEqual(
      [
        await level('count', { [state]: 'used' }),
        await level('count', { [state]: 'idle' }),
        await level('max'),
        await level('pending_requests'),
      ],
      [3, 0, 3, 5],
    );
  });
}

test('a pool that is ended or let go leaves the gauges, and a client with no pool is reported', async (t) => {
  const { stdout, stderr } = await runScript(
    t,
    `import { setTimeout as sleep } from 'node:timers/promises';
    import pg from 'pg';
    import { flush, track } from 'reqstats';
    import { timeClient } from 'reqstats/clients';
    import { prometheus } from 'reqstats/sinks';
    const sink = prometheus();
    const { registry } = sink;
    const print = async () => console.log(/^db_client_connection_max\\S+ (.*)/m.exec(await registry.metrics())[1]);
    const pools = [1, 2, 4].map((max) => timeClient(new pg.Pool({ max }), { poolGauges: true }));
    await flush(sink, track(sink, 'job', () => {}));
    await print();
    await pools[0].end();
    pools.pop();
    await sleep(1);
    gc();
    await print();
    timeClient(new pg.Client(), { poolGauges: pools.length > 0 });`,
    { flags: ['--expose-gc'] },
  );
  assert.equal(stdout, '7\n2\n', stderr);
  assert.match(stderr, /poolGauges does nothing/);
});
