import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { close, track } from 'reqstats';
import { inspector } from 'reqstats/sinks';
import { freePort, send, sleep, until } from '../support/common.js';
import { adapters, serve } from '../support/frameworks.js';
import { servePages } from '../support/scrape.js';

const BEARER = { authorization: 'Bearer secret' };

async function setUp(t) {
  const sink = inspector({ token: 'secret' });
  const base = `${await servePages(t, sink)}/_reqstats`;
  t.after(() => close(sink, { timeoutMs: 0 }));
  const get = (name, query) =>
    send(`${base}/${name}?${new URLSearchParams(query)}`, { headers: BEARER });
  return {
    sink,
    get,
    json: async (name, query) => JSON.parse((await get(name, query)).text),
    post: (name, headers) =>
      send(`${base}/${name}`, { method: 'POST', headers: { ...BEARER, ...headers } }),
    run: (name, fn = () => {}) => track(sink, name, fn, { onError() {} }),
  };
}

for (const framework of adapters) {
  describe(`the guard on ${framework.name}`, () => {
    async function statuses(app, headers, query = '') {
      const all = [];
      for (const { path } of app.sink.pages) {
        for (const method of ['GET', 'POST'])
          all.push((await app.get(path + query, { method, headers })).status);
      }
      return [...new Set(all)];
    }

    test('by default 127.0.0.1 gets 403 for the page and all its data, until it opens the link', async (t) => {
      const print = t.mock.method(console, 'error', () => {});
      const app = await serve(t, framework, () => {}, { sink: inspector() });
      const [link, token] = /\/_reqstats\?token=(\S{24})/.exec(print.mock.calls[0].arguments[0]);
      assert.deepEqual(await statuses(app, { host: 'localhost' }), [403]);
      assert.deepEqual(
        await statuses(
          app,
          { authorization: 'Bearer wrong', cookie: `token=${token}` },
          '?token=wrong',
        ),
        [403],
      );
      assert.match((await app.get('/_reqstats')).text, /Open the link that the app printed/);

      const { status, headers } = await app.get(link);
      assert.deepEqual(
        [status, new URL(headers.location, app.url + link).href],
        [303, `${app.url}/_reqstats`],
      );
      const [cookie, ...attributes] = headers['set-cookie'][0].split('; ');
      assert.deepEqual(
        [attributes, cookie.includes(token), print.mock.callCount()],
        [['Path=/_reqstats', 'HttpOnly', 'SameSite=Lax'], false, 1],
      );
      const page = await app.get('/_reqstats', { headers: { cookie: `a=b; ${cookie}` } });
      assert.deepEqual(
        [
          page.status,
          /^default-src 'none'; script-src 'self';/.test(page.headers['content-security-policy']),
        ],
        [200, true],
      );
      assert.deepEqual(await statuses(app, { cookie: `${cookie}0` }), [403]);
    });

    test('authorize decides alone, and only true lets in', async (t) => {
      const answers = {
        yes: () => true,
        later: async () => true,
        truthy: () => 'yes',
        throws: () => assert.fail('no'),
      };
      const sink = inspector({
        token: 'secret',
        authorize: ({ headers }) => answers[headers['x-user']]?.(),
      });
      const app = await serve(t, framework, () => {}, { sink });
      for (const user of ['nobody', 'truthy', 'throws'])
        assert.deepEqual(
          await statuses(app, { ...BEARER, 'x-user': user }, '?token=secret'),
          [403],
        );
      for (const user of ['yes', 'later'])
        assert.equal(
          (await app.get('/_reqstats/data.json', { headers: { 'x-user': user } })).status,
          200,
        );
      assert.equal(app.codes()[0], 'CALLBACK_FAILED');
    });
  });
}

test('on its own port it binds to 127.0.0.1 alone, and prints a whole link', async (t) => {
  const print = t.mock.method(console, 'error', () => {});
  const sink = inspector({ port: await freePort(), path: '/' });
  t.after(() => close(sink));
  const [link] = /http:\S+/.exec(print.mock.calls[0].arguments[0]);
  assert.deepEqual(
    [(await send(link)).status, (await send(new URL('/data.json', link))).status],
    [303, 403],
  );
  await assert.rejects(
    send(link.replace('127.0.0.1', '127.0.0.2'), { signal: AbortSignal.timeout(2000) }),
  );
});

test('pause takes a same-origin POST, and stops collection until resume', async (t) => {
  const { get, post, json, run } = await setUp(t);
  const refused = [
    await get('pause'),
    await post('pause', { origin: 'http://elsewhere.example' }),
    await post('pause', { origin: 'null' }),
    await post('pause', { 'sec-fetch-site': 'same-site' }),
  ];
  assert.deepEqual(
    [refused.map(({ status }) => status), (await json('data.json')).isPaused],
    [[405, 403, 403, 403], false],
  );
  await post('pause', { 'sec-fetch-site': 'same-origin' });
  run('unseen');
  await post('resume');
  run('seen');
  assert.deepEqual(
    (await json('data.json')).routes.map(({ title }) => title),
    ['job seen'],
  );
});

test("a route's tree joins late work, flags repeats, and names the slowest timer", async (t) => {
  const { json, run } = await setUp(t);
  let late;
  await run('list', async (bag) => {
    late = bag.time('mail', () => bag.time('lookup', () => {}) ?? sleep(500));
    await bag.time('expand', async () => {
      for (let i = 0; i < 12; i++) await bag.time('db', () => sleep(2));
    });
    bag.increment('rows', 12);
  });
  await late;
  const { tree, hottest, hasRepeats, counters, kept } = await json('route.json', {
    title: 'job list',
  });
  const shape = ({ name, mostCalls, children }) => [name, mostCalls, ...children.map(shape)];
  assert.deepEqual(shape(tree), [
    'job list',
    1,
    ['mail', 1, ['lookup', 1]],
    ['expand', 1, ['db', 12]],
  ]);
  assert.deepEqual(
    [hottest.name, hasRepeats, counters],
    ['mail', true, [{ name: 'rows', total: 12 }]],
  );
  const { timers, endMs, durationMs } = await json('request.json', { id: kept[0].id });
  assert.deepEqual(
    timers.slice(0, 3).map(({ name, depth, isLate }) => [name, depth, isLate]),
    [
      ['mail', 0, true],
      ['lookup', 1, false],
      ['expand', 0, false],
    ],
  );
  assert.ok(endMs > durationMs);
});

test('running work shows with its open timers, and the process is sampled', async (t) => {
  const { json, run } = await setUp(t);
  run('stuck', (bag) => bag.time('lock', () => new Promise(() => {})));
  const {
    running,
    process: [sample],
  } = await until(async () => (await json('data.json')).process.length > 0 && json('data.json'));
  assert.deepEqual(
    running.map(({ title, timers }) => [title, timers[0].name]),
    [['job stuck', 'lock']],
  );
  assert.ok(running[0].ageMs > 500 && sample.rssBytes > sample.heapBytes);
});

test('the lists and each kept request are bounded, and the slowest stays', async (t) => {
  const { json, get, run } = await setUp(t);
  await run('big', async (bag) => {
    for (let i = 0; i < 12_000; i++) bag.time('step', () => {});
    await sleep(300);
  });
  for (let i = 0; i < 300; i++) assert.throws(() => run('bad', () => assert.fail('no')));
  const { recent, slowest, failed } = (await json('data.json')).requests;
  assert.deepEqual(
    [recent.length, slowest.length, failed.length, slowest[0].title, failed[0].error],
    [100, 50, 50, 'job big', 'AssertionError'],
  );
  const { timers, omitted } = await json('request.json', { id: slowest[0].id });
  assert.deepEqual(
    [timers.length, omitted, (await get('request.json', { id: 'gone' })).status],
    [300, 11_700, 404],
  );
});

test("users' text stays text in SVG and DOT", async (t) => {
  const { json, get, run } = await setUp(t);
  run('<script>&"\\\n', (bag) => bag.time('db', () => {}));
  const [{ id, title }] = (await json('data.json')).requests.recent;
  const svg = (await get('waterfall.svg', { id })).text;
  assert.ok(svg.includes('job &#60;script&#62;&#38;&#34;') && !svg.includes('<script'));
  const dot = (await get('graph.dot', { title })).text;
  assert.ok(dot.includes(String.raw`n0 [label="job <script>&amp;\"\\\\u000a\ntotal`), dot);
  assert.match(dot, /n0 -> n1 \[label=" calls: 1"\]/);
});
