// What came after the first release works across copies. Much of it is set up once for a process,
// by whichever copy comes first, so each case has a process of its own.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runScript } from '../support/common.js';
import { upstream } from '../support/upstream.js';
import { ordersWith, released } from './load.js';

for (const [outer, inner] of ordersWith(released.filter(({ background }) => background))) {
  const isTodayFirst = outer.name === 'reqstats';
  /** The second release came before `sizes` and the functions of `timeCalls`. */
  const lacksOptions = outer.name === 'reqstats-second';
  /** Puts the result of today's sink where that copy is mounted. */
  const inOrder = (ours, theirs) => (isTodayFirst ? [ours, theirs] : [theirs, ours]);

  /** Runs a function's body with both copies, and gives what it returns. */
  async function resultOf(t, body) {
    const { stdout, stderr } = await runScript(
      t,
      `import { once } from 'node:events';
      import { setTimeout as sleep } from 'node:timers/promises';
      import express from 'express';
      import pg from 'pg';
      const load = async (name) => Object.assign({}, ...(await Promise.all(
        ['', '/express', '/sinks', '/clients'].map((entry) => import(name + entry)))));
      const [outer, inner] = [await load('${outer.name}'), await load('${inner.name}')];
      const [a, b] = [outer.memory(), inner.memory()];
      async function request(options, handler, innerOptions = options) {
        const server = express()
          .use(outer.metrics(a, options), inner.metrics(b, innerOptions))
          .get('/r', async (_req, res) => res.send(await handler()))
          .listen(0, '127.0.0.1');
        await once(server, 'listening');
        await (await fetch('http://127.0.0.1:' + server.address().port + '/r')).text();
        await Promise.all([inner.close(a), outer.close(b)]);
      }
      console.log(JSON.stringify(await (async () => { ${body} })()));
      process.exit();`,
    );
    assert.equal(stderr, '');
    return JSON.parse(stdout);
  }

  describe(`${outer.name} before ${inner.name}`, () => {
    test('a query and an outgoing call count once in each sink, whoever wrapped the client', async (t) => {
      const result = await resultOf(
        t,
        `const clients = [new pg.Client(), new pg.Client()];
        for (const client of clients) await client.end();
        inner.timeClient(outer.timeClient(clients[0]));
        outer.timeClient(inner.timeClient(clients[1]));
        await request({ timeCalls: true, perRequest: ['db.client.operation.duration'] }, async () => {
          for (const client of clients) await client.query('SELECT 5').catch(() => {});
          await (await fetch('${await upstream(t)}/status/503')).text();
        });
        return [a, b].map(({ records: [{ timers, observations }] }) => [
          timers.map(({ outcome, details }) => [outcome, details.statement ?? details.path]),
          observations[0].value,
        ]);`,
      );
      const query = ['error', 'SELECT ?'];
      assert.deepEqual(result, Array(2).fill([[query, query, ['error', '/status/503']], 2]));
    });

    test("errors, timers' details and early records reach both sinks", async (t) => {
      const result = await resultOf(
        t,
        `await request({ reportEveryMs: 20, timeRequests: true, errorLabel: true }, async () => {
          inner.time('step', (timer) => timer.annotate({ id: 7 }));
          while (a.records.length === 0) await sleep(10);
          inner.recordError(new RangeError('no'));
        });
        return [a, b].map(({ records }) => records.map(({ part, route, timers: [timer] }) =>
          [part, route, timer.details?.id ?? timer.labels.error_type]));`,
      );
      const records = [
        ['early', '/r', 7],
        ['main', '/r', 'RangeError'],
      ];
      assert.deepEqual(result, [records, records]);
    });

    test('the functions of timeCalls hold, or it is reported once that they cannot', async (t) => {
      const result = await resultOf(
        t,
        `const errors = [];
        const ours = { timeCalls: { labels: () => ({ kind: 'a' }) }, onError: ({ code }) => errors.push(code) };
        const get = async () => (await fetch('${await upstream(t)}')).text();
        await request(${isTodayFirst} ? ours : { timeCalls: true }, () => get().then(get), ${isTodayFirst} ? { timeCalls: true } : ours);
        return [errors, ...[a, b].map(({ records }) => records[0].timers.map(({ labels }) => labels.kind ?? 'none').join())];`,
      );
      assert.deepEqual(
        result,
        lacksOptions
          ? [['INVALID_CONFIG'], 'none,none', 'none,none']
          : [[], ...inOrder('a,a', 'none,none')],
      );
    });

    test('sizes holds, or it is reported that it cannot', async (t) => {
      const result = await resultOf(
        t,
        `const errors = [];
        const ours = { sizes: true, onError: ({ code }) => errors.push(code) };
        await request(${isTodayFirst} ? ours : {}, () => 'ok', ${isTodayFirst} ? {} : ours);
        return [errors, ...[a, b].map(({ records }) => records[0].observations.length)];`,
      );
      assert.deepEqual(result, lacksOptions ? [['INVALID_CONFIG'], 0, 0] : [[], ...inOrder(2, 0)]);
    });

    test('the background and the levels are one for the process', async (t) => {
      const result = await resultOf(
        t,
        `const sinks = [outer.prometheus(), inner.prometheus()];
        outer.background(sinks[0]);
        inner.background(sinks[1]);
        for (const copy of [outer, inner]) {
          copy.increment('n');
          copy.adjustGauge('sockets', 2);
          outer.track(a, 'job', () => inner.detach(() => copy.increment('n')));
        }
        return Promise.all(sinks.map(async (sink) => {
          await inner.flush(sink);
          return (await sink.registry.metrics()).match(/^(n_total|sockets)\\b.*/gm).sort();
        }));`,
      );
      assert.deepEqual(
        result,
        Array(2).fill(['n_total{http_route="(background)"} 4', 'sockets 4']),
      );
    });
  });
}
