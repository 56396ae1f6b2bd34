import assert from 'node:assert/strict';
import dns from 'node:dns/promises';
import { syncBuiltinESMExports } from 'node:module';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { close, flush, track } from 'reqstats';
import { createSink } from 'reqstats/sinks';
import { statsdDaemon, udpAgent } from '../support/back-ends.js';
import { step } from '../support/clock.js';
import { collectErrors, freePort, runScript, sleep, until } from '../support/common.js';

async function sendThrough(port, query, ...jobs) {
  const sink = createSink(`statsd://127.0.0.1:${port}?${query}`);
  const problems = collectErrors();
  await Promise.all(jobs.map((fn) => track(sink, '/a/:id', fn, { onError: problems.onError })));
  await close(sink);
  return problems;
}

test('the real daemon reads the plain dialect, and sets a negative gauge', async (t) => {
  const daemon = await statsdDaemon(t);
  await sendThrough(daemon.port, '', (bag) => bag.gauge('level', 10));
  const { codes } = await sendThrough(daemon.port, '', (bag) => {
    bag.gauge('level', -3);
    bag.gauge('depth', 4, { queue: 'mail.out' });
    for (const plan of ['a', 'b']) bag.increment('hits', 1.5, { plan });
    for (const rows of [7, -1]) bag.observe('rows', rows);
    bag.time('db', () => {});
  });
  const timers = await until(async () => (await daemon.read('timers')).db && daemon.read('timers'));
  const [counters, gauges] = [await daemon.read('counters'), await daemon.read('gauges')];
  assert.deepEqual(
    [counters.hits, gauges.level, gauges['depth.queue.mail_out'], timers.rows, timers.db.length],
    [3, -3, 4, [7], 1],
  );
  assert.deepEqual([counters['statsd.bad_lines_seen'], codes()], [0, ['ILLEGAL_VALUE']]);
});

for (const [dialect, expected] of Object.entries({
  datadog: [
    'app.n:2|c|#http_route:/a/:id,v:a:b_c_d_e_f g=h',
    'app.g:-1|g',
    'app.rows:5|h|#http_route:/a/:id',
  ],
  telegraf: [
    'app.n,http_route=/a/_id,v=a_b_c_d#e_f_g_h:2|c',
    'app.g:0|g',
    'app.g:-1|g',
    'app.rows,http_route=/a/_id:5|h',
  ],
})) {
  test(`${dialect}: one valid line a metric, whatever a tag holds; counters are summed`, async (t) => {
    const agent = await udpAgent(t);
    const count = (bag) => bag.increment('n', { v: 'a:b|c,d#e\nf g=h', user: Math.random() });
    await sendThrough(agent.port, `dialect=${dialect}&prefix=app&dropLabels=user`, count, (bag) => [
      count(bag),
      bag.gauge('g', -1),
      bag.observe('rows', 5),
    ]);
    await until(() => agent.lines('app.job').length === 2);
    // In a container hot-shots adds its id for Datadog.
    assert.deepEqual(
      agent
        .lines()
        .filter((line) => !line.startsWith('app.job'))
        .map((line) => line.replace(/\|c:.*/, '')),
      expected,
    );
  });
}

test('1,000 tagged timers in one batch all arrive, in datagrams that fit', async (t) => {
  const agent = await udpAgent(t);
  await sendThrough(agent.port, 'dialect=datadog', (bag) => {
    for (let i = 0; i < 1000; i++) bag.time('t', () => {}, { i, long: 'é'.repeat(400) });
  });
  await until(() => agent.lines('t:').length >= 1000);
  assert.equal(new Set(agent.lines('t:').map((line) => /,i:(\d+)/.exec(line)[1])).size, 1000);
  assert.ok(agent.datagrams.every(({ length }) => length <= 1432));
});

test('it keeps up with a server that finishes 100 requests in each turn of the event loop', async (t) => {
  const sink = createSink(`statsd://127.0.0.1:${(await udpAgent(t)).port}?dialect=datadog`);
  const { onError, errors } = collectErrors();
  for (let turn = 0; turn < 300; turn++) {
    for (let i = 0; i < 100; i++)
      track(sink, '/a/:id', (bag) => bag.time('db', () => {}), { onError });
    await nextTurn();
  }
  await close(sink);
  assert.deepEqual(errors, []);
});

test('a gauge that was overtaken is not sent, and health is sent as increases', async (t) => {
  const agent = await udpAgent(t);
  await sendThrough(
    agent.port,
    '',
    async (bag) => [bag.gauge('g', 1), await sleep(20)],
    (bag) => [bag.gauge('g', 2), bag.increment('a b')],
  );
  await until(() => agent.lines('reqstats').length);
  assert.deepEqual(
    [agent.lines('g'), agent.lines('reqstats')],
    [['g:2|g'], ['reqstats.errors:1|c']],
  );
});

test('an absent agent is reported once, and harms nothing', async () => {
  const sink = createSink(`statsd://127.0.0.1:${await freePort()}`);
  const { onError, errors } = collectErrors();
  for (let i = 0; i < 5; i++) {
    track(sink, 'job', () => {}, { onError });
    await flush(sink);
  }
  await close(sink);
  assert.deepEqual(
    errors.map(({ message }) =>
      /StatsD agent at 127.0.0.1:\d+ are lost.*ECONNREFUSED/.test(message),
    ),
    [true],
  );
});

test('a process that never closes the sink sends its metrics and exits', async (t) => {
  const agent = await udpAgent(t);
  const { code } = await runScript(
    t,
    `
    import { track } from 'reqstats';
    import { statsd } from 'reqstats/sinks';
    track(statsd({ host: 'localhost', port: ${agent.port} }), 'job', (bag) => bag.increment('n'));`,
  );
  assert.deepEqual([code, await until(() => agent.lines('n')[0])], [0, 'n:1|c']);
});

test('a host that does not resolve at first recovers, and is followed to a new address', async (t) => {
  const first = await udpAgent(t);
  let address;
  t.mock.method(dns, 'lookup', async () => {
    if (!address) throw Object.assign(new Error('not found'), { code: 'ENOTFOUND' });
    return [{ address, family: 4 }];
  });
  syncBuiltinESMExports();
  t.after(() => [t.mock.restoreAll(), syncBuiltinESMExports()]);
  const sink = createSink(`statsd://agent.test:${first.port}`);
  t.after(() => close(sink));
  const { onError, errors } = collectErrors();
  const sendUntil = (check) => until(() => [track(sink, 'job', () => {}, { onError }), check()][1]);
  await sendUntil(() => errors.length);
  // Nothing listens at this loopback address, as when a pod has gone.
  address = '127.0.0.2';
  await step(1100);
  await sendUntil(() => dns.lookup.mock.callCount() > 1);
  address = '127.0.0.1';
  await sendUntil(() => first.lines('job').length);
});

test("datadog: reads the agent's variables, unless a host is given, and may send distributions", async (t) => {
  const agent = await udpAgent(t);
  const wrong = { DD_AGENT_HOST: '127.0.0.2', DD_DOGSTATSD_PORT: await freePort() };
  const source = `
    import { track } from 'reqstats';
    import { createSink } from 'reqstats/sinks';
    track(createSink(process.env.SINK), 'job', (bag) => bag.observe('rows', 7));`;
  for (const env of [
    { SINK: 'datadog', DD_AGENT_HOST: '127.0.0.1', DD_DOGSTATSD_PORT: agent.port },
    { SINK: 'datadog:', ...wrong, DD_DOGSTATSD_URL: `udp://127.0.0.1:${agent.port}` },
    { SINK: `statsd://:${agent.port}?dialect=datadog`, ...wrong },
    { SINK: `datadog://127.0.0.1:${agent.port}?distributions`, ...wrong },
  ]) {
    assert.equal((await runScript(t, source, { env })).stderr, '');
  }
  await agent.settled();
  assert.deepEqual(
    [
      agent.lines('rows').map((line) => /^rows:7\|(\w)\|#http_route:job/.exec(line)[1]),
      /\|d\|/.test(agent.lines('job').at(-1)),
    ],
    [['h', 'h', 'h', 'd'], true],
  );
  const { stderr } = await runScript(t, source, {
    env: { SINK: 'datadog:', DD_DOGSTATSD_URL: 'tcp://a' },
  });
  assert.match(stderr, /DD_DOGSTATSD_URL must be udp/);
});

test('telegraf: fractions add up to whole counts, and a negative sample is reported, since its parser takes neither', async (t) => {
  const agent = await udpAgent(t);
  const sink = createSink(`statsd://127.0.0.1:${agent.port}?dialect=telegraf`);
  const { onError, codes } = collectErrors();
  for (let i = 0; i < 20; i++) {
    track(sink, 'job', (bag) => [bag.increment('n', 0.1), i || bag.observe('delta', -1)], {
      onError,
    });
    await flush(sink);
  }
  await close(sink);
  await agent.settled();
  assert.deepEqual(
    [agent.lines('n,'), agent.lines('delta'), codes()],
    [Array(2).fill('n,http_route=job:1|c'), [], ['ILLEGAL_VALUE']],
  );
});
