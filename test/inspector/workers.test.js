// One inspector shows all processes of an app, whether the command or the cluster's primary holds it.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { freePort, send, until } from '../support/common.js';
import {
  clusterOf,
  load,
  noticesOf,
  readerOf,
  requestsTo,
  server,
  startGroup,
  startHeld,
  startRun,
} from '../support/held.js';

const withSink = (options) => `const sink = require('reqstats/sinks').inspector(${options});`;
const MOUNT = `
  const { metrics, endpoints } = require('reqstats/express');
  app.use(endpoints(sink), metrics(sink, { timeRequests: true }));`;
const PLAIN = { 'app.cjs': clusterOf(4, server()) };

const HOLDERS = {
  'reqstats run': (t) => startRun(t, ['app.cjs'], PLAIN, { servers: 4 }),
  'the preload': (t) =>
    startHeld(t, ['--require', 'reqstats/register', 'app.cjs'], PLAIN, { servers: 4 }),
  "cluster: true, on the primary's port": (t) =>
    startHeld(
      t,
      ['app.cjs'],
      { 'app.cjs': clusterOf(4, server(MOUNT), withSink('{ cluster: true, port: 0 }')) },
      { servers: 4 },
    ),
  "cluster: true, on the app's port": async (t) =>
    startHeld(
      t,
      ['app.cjs'],
      { 'app.cjs': clusterOf(4, server(MOUNT), withSink('{ cluster: true }')) },
      { servers: 4, env: { PORT: await freePort() } },
    ).then((app) => ({ ...app, ...readerOf(app.link.replace('localhost', '127.0.0.1')) })),
};

for (const [name, start] of Object.entries(HOLDERS)) {
  test(`four workers under ${name}`, async (t) => {
    const app = await start(t);
    await app.data(({ processes }) => processes.length === 4);

    await t.test('the totals are exact, and a link to a request works each time', async () => {
      const pids = await load(`${app.url}/who`, 1000);
      const data = await app.json('data.json');
      assert.deepEqual(
        [requestsTo(data, 'GET /who'), new Set(pids).size, data.notices],
        [1000, 4, []],
      );
      for (const { name, requests } of data.processes)
        assert.equal(requests, pids.filter((pid) => name.includes(`(pid ${pid})`)).length);
      for (let i = 0; i < 9; i++)
        assert.equal(
          (await app.get('request.json', { id: data.requests.slowest[0].id })).status,
          200,
        );
      assert.equal(app.output.stderr.match(/token=/g).length, 1);
    });

    // The rest depends on which process collects, and not on where its page is.
    if (name.includes("app's port") || name === 'the preload') return;

    await t.test('Measure covers every worker', async () => {
      assert.deepEqual(
        [await app.post('measure', { seconds: 2 }), await app.post('measure')],
        [200, 409],
      );
      const pids = await load(`${app.url}/spin?ms=70`, 4, { connections: 4 });
      await app.data(({ problems }) =>
        problems.some(({ kind, route }) => kind === 'blocked' && route === 'GET /spin'),
      );
      const { data: loop } = await app.json('view.json', { name: 'loop' });
      const spin = loop.routes.find(({ title }) => title === 'GET /spin');
      const { functions } = await app.json('route.json', { title: 'GET /spin' });
      assert.deepEqual(
        [
          loop.processes.length,
          spin.requests,
          functions.filter(({ name }) => name === functions[0].name).length,
        ],
        [4, 4, 1],
      );
      assert.ok(spin.totalMs >= 4 * 65 && pids.some((pid) => spin.process.includes(pid)));
      const profiles = await Promise.all(
        loop.processes.map(({ id }) => app.json('profile.cpuprofile', { process: id })),
      );
      assert.equal(new Set(profiles.map((each) => JSON.stringify(each))).size, 4);
    });

    await t.test('Running names the worker', async () => {
      const leaving = new AbortController();
      const open = send(`${app.url}/never`, { signal: leaving.signal }).catch(() => {});
      const [, pid] = await app.printed(/waiting in (\d+)/);
      const { running } = await app.json('data.json');
      assert.deepEqual(
        running.map(({ title, process }) => [title, process.includes(pid)]),
        [['GET /never', true]],
      );
      leaving.abort();
      await open;
      // The worker hears of the abort later, and the next test must not count that request as its own.
      await app.data((data) => requestsTo(data, 'GET /never') === 1);
    });

    await t.test(
      'a worker that is killed under load does not end the run, and its loss is shown',
      async () => {
        const before = await app.json('data.json');
        let killed;
        const each = (count, pid) => {
          if (count !== 500) return;
          killed = pid;
          process.kill(Number(pid), 'SIGKILL');
        };
        const pids = await load(`${app.url}/who`, 1000, { each });
        const data = await app.data(({ processes }) => processes.length === 5);
        const others = data.processes.filter(({ name }) => !name.includes(`(pid ${killed})`));
        const dead = data.processes.find((each) => !others.includes(each));
        assert.deepEqual([dead.state, data.state, data.fixed], ['killed', 'running', []]);
        assert.match(noticesOf(data), /One process was ended from outside.*The totals lack/);
        const added = ({ id, requests }) =>
          requests - (before.processes.find((each) => each.id === id)?.requests ?? 0);
        const answered = ({ name }) => pids.filter((pid) => name.includes(`(pid ${pid})`)).length;
        assert.deepEqual(others.map(added), others.map(answered));
        assert.ok(added(dead) <= answered(dead));
        assert.equal(
          requestsTo(data, 'GET /who'),
          1000 + pids.length - answered(dead) + added(dead),
        );
      },
    );
  });
}

test('threads are seen together, and each is named', async (t) => {
  const threads =
    "for (const _ of [1, 2]) new (require('node:worker_threads').Worker)('./server.cjs');";
  const app = await startRun(
    t,
    ['app.cjs'],
    { 'app.cjs': threads, 'server.cjs': server() },
    { servers: 2 },
  );
  await load(`${await app.started(1)}/who`, 3);
  await load(`${app.url}/who`, 4);
  const { processes } = await app.json('data.json');
  assert.deepEqual(
    processes.map(({ name, requests }) => [/^thread \d \(pid/.test(name), requests]).sort(),
    [
      [true, 3],
      [true, 4],
    ],
  );
});

test('a cluster ends by itself as before, and authorize decides in the worker', async (t) => {
  const sink = withSink("{ cluster: true, authorize: (req) => req.headers.user === 'ann' }");
  const app = await startGroup(
    t,
    ['app.cjs'],
    { 'app.cjs': clusterOf(2, server(MOUNT), sink) },
    { servers: 2 },
  );
  await load(`${app.url}/who`, 10);
  const read = (user) => send(`${app.url}/_reqstats/data.json`, { headers: { user } });
  assert.deepEqual(
    [(await read('bob')).status, requestsTo(JSON.parse((await read('ann')).text), 'GET /who')],
    [403, 10],
  );
  app.child.kill('SIGUSR2');
  assert.deepEqual(await app.exited.then(({ code, stderr }) => [code, stderr]), [0, '']);
});

describe('a cluster that is set up wrongly is told so', { concurrency: true }, () => {
  const reports = (app) => app.output.stderr.match(/^reqstats [A-Z].*/gm) ?? [];

  test("without the option, once, and on the primary's page", async (t) => {
    const port = await freePort();
    const sink = withSink(`{ port: ${port}, token: 'secret' }`);
    const app = await startGroup(
      t,
      ['app.cjs'],
      { 'app.cjs': clusterOf(3, server(MOUNT), sink) },
      { servers: 3 },
    );
    await load(`${app.url}/who`, 6);
    const data = await readerOf(`http://127.0.0.1:${port}/_reqstats?token=secret`).data();
    assert.match(
      noticesOf(data),
      /primary, which sees none of its workers' requests. Set cluster: true/,
    );
    assert.deepEqual(
      reports(app).map((line) => line.includes('Set cluster: true')),
      [true],
    );
  });

  test("a worker's own page says that it is one of several", async (t) => {
    const worker = withSink("{ cluster: false, token: 'secret' }") + server(MOUNT);
    const app = await startGroup(
      t,
      ['app.cjs'],
      { 'app.cjs': clusterOf(2, worker) },
      { servers: 2 },
    );
    const data = await readerOf(`${app.url}/_reqstats?token=secret`).data();
    assert.match(noticesOf(data), /shows only worker \d \(pid \d+\), and the app may have others/);
    assert.deepEqual(reports(app), []);
  });

  test('with no sink in the primary, the app serves and the page says why it cannot', async (t) => {
    const worker = withSink("{ cluster: true, token: 'secret' }") + server(MOUNT);
    const app = await startGroup(t, ['app.cjs'], { 'app.cjs': clusterOf(1, worker) });
    const page = await readerOf(`${app.url}/_reqstats?token=secret`).get('data.json');
    assert.deepEqual([(await send(`${app.url}/who`)).status, page.status], [200, 503]);
    assert.match(
      await until(() => reports(app)[0]),
      /Make inspector\({ cluster: true }\) in the primary too/,
    );
  });

  test('with no temporary folder, each process keeps its own page', async (t) => {
    const files = {
      'app.cjs': clusterOf(1, server(MOUNT), withSink("{ cluster: true, token: 'secret' }")),
    };
    const app = await startGroup(t, ['app.cjs'], files, { env: { TMPDIR: 'app.cjs' } });
    await send(`${app.url}/who`);
    assert.equal(
      requestsTo(await readerOf(`${app.url}/_reqstats?token=secret`).data(), 'GET /who'),
      1,
    );
    assert.match(reports(app).join(), /cluster has no effect, because ENOTDIR/);
  });
});
