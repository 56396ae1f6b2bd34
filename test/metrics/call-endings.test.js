// One rule for how a call ends, on every HTTP client. docs/reference/calls.md states it.
import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';
import { close, flush, track } from 'reqstats';
import { memory, prometheus } from 'reqstats/sinks';
import { collectErrors, freePort, send, sleep } from '../support/common.js';
import { sampleRunner } from '../support/docs.js';
import { onExpress, serve } from '../support/frameworks.js';
import { HTTP_CLIENTS } from '../support/http-clients.js';
import { jobOf } from '../support/jobs.js';
import { upstream } from '../support/upstream.js';

function abortSoon(reason, ms = 150) {
  const controller = new AbortController();
  setTimeout(() => controller.abort(reason), ms);
  return controller.signal;
}

/** Ample time for a head to arrive on a busy machine. */
const HEAD_MS = 1500;
const CUT = /^(ECONNRESET|UND_ERR_SOCKET)$/;
const TIMEOUT = /time_?d?_?out/i;
const fails = (promise) => assert.rejects(promise);
/** By situation: what the client needs, what it does, and each call's outcome, status and error type. */
const ENDINGS = {
  'a 404': ['get', (get, url) => get(`${url}/status/404`), ['ok', '404']],
  'a 503': ['get', (get, url) => get(`${url}/status/503`), ['error', '503', /^503$/]],
  'a redirect': ['follow', (follow, url) => follow(`${url}/moved`), ['ok', '302'], ['ok', '200']],
  'a refused connection': [
    'get',
    async (get) => fails(get(`http://127.0.0.1:${await freePort()}`)),
    ['error', undefined, /^ECONNREFUSED$/],
  ],
  'a peer that hangs up': [
    'get',
    (get, url) => fails(get(`${url}/hang-up`)),
    ['error', undefined, CUT],
  ],
  'a body that is cut': ['get', (get, url) => fails(get(`${url}/cut`)), ['error', '200', CUT]],
  'a body that is reset': ['get', (get, url) => fails(get(`${url}/reset`)), ['error', '200', CUT]],
  'an answer that is not HTTP': [
    'get',
    (get, url) => fails(get(`${url}/garbage`)),
    ['error', undefined, /^(HPE_|HTTPParser)/],
  ],
  "the client's own timeout": [
    'timeOut',
    (timeOut, url) => fails(timeOut(`${url}/silent`, 100)),
    ['error', undefined, TIMEOUT],
  ],
  'a timeout signal': [
    'get',
    (get, url) => fails(get(`${url}/silent`, AbortSignal.timeout(HEAD_MS))),
    ['error', undefined, TIMEOUT],
  ],
  'a timeout signal in the body': [
    'get',
    (get, url) => fails(get(`${url}/endless`, AbortSignal.timeout(HEAD_MS))),
    ['error', '200', TIMEOUT],
  ],
  'an abort': ['get', (get, url) => fails(get(`${url}/silent`, abortSoon())), ['cancelled']],
  'an abort with a reason': [
    'get',
    (get, url) => fails(get(`${url}/silent`, abortSoon(new RangeError('not needed')))),
    ['cancelled'],
  ],
  'an abort in the body': [
    'get',
    (get, url) => fails(get(`${url}/endless`, abortSoon(undefined, HEAD_MS))),
    ['ok', '200'],
  ],
  'a dropped body': ['drop', (drop, url) => drop(`${url}/endless`), ['ok', '200']],
  'a dropped body of a 503': [
    'drop',
    (drop, url) => drop(`${url}/failing`),
    ['error', '503', /^503$/],
  ],
};

for (const [name, client] of Object.entries(HTTP_CLIENTS)) {
  describe(name, { concurrency: true }, () => {
    // A client's first call loads it, which may take longer than these tests wait before they abort.
    before(async () => client.get(`http://127.0.0.1:${await freePort()}`).catch(() => {}));

    for (const [situation, [way, act, ...expected]] of Object.entries(ENDINGS).filter(
      ([, [way]]) => client[way],
    )) {
      test(situation, async (t) => {
        const url = await upstream(t);
        // The job goes on for a while, so that its end is not what ends the call.
        const { timers } = await jobOf(() => act(client[way], url).then(() => sleep(100)), {
          timeCalls: true,
        });
        assert.deepEqual(
          timers.map(({ outcome, labels }) => [outcome, labels.http_response_status_code]),
          expected.map(([outcome, status]) => [outcome, status]),
          JSON.stringify(timers.map(({ labels }) => labels)),
        );
        for (const [i, [, , type = /^$/]] of expected.entries())
          assert.match(timers[i].labels.error_type ?? '', type);
      });
    }
  });
}

test('through a forward proxy, the host is the one that was asked for', async (t) => {
  const proxy = await upstream(t);
  const targets = [];
  const { timers } = await jobOf(
    async () => {
      await send(proxy, { path: 'http://ann:hunter@Shop.example:8080/a?hunter' });
      await send(proxy, { path: 'https://[::1]/' });
      await send(proxy, { method: 'CONNECT', path: 'bank.example:443' }).catch(() => {});
    },
    { timeCalls: { skip: (target) => void targets.push(target) } },
  );
  assert.deepEqual(
    timers.map(({ labels }) => labels.server_address),
    ['shop.example', '::1', 'bank.example'],
  );
  assert.deepEqual(targets, [
    { method: 'GET', host: 'shop.example', port: 8080, path: '/a' },
    { method: 'GET', host: '::1', port: 443, path: '/' },
    { method: 'CONNECT', host: 'bank.example', port: 443, path: '/' },
  ]);
});

for (const [name, { get }] of Object.entries(HTTP_CLIENTS)) {
  test(`${name}: each mount's labels and skip tell calls apart, for that mount alone`, async (t) => {
    const [url, other] = [await upstream(t), memory()];
    const timeCalls = {
      skip: ({ path }) => path === '/health',
      labels: ({ method, host, port, path }) => ({
        server_address: `${host}:${port}`,
        urlTemplate: path.replace(/\d+/, ':id'),
        method,
      }),
    };
    const handler = async () => void [await get(`${url}/health`), await get(`${url}/users/7?a=1`)];
    const app = await serve(t, onExpress, (router) => router.get('/', handler), {
      timeCalls,
      before: [onExpress.metrics(other, { timeCalls: true })],
    });
    const { timers } = await app.recordOf('/');
    await flush(other);
    const told = ({ labels }) => [labels.server_address, labels.url_template, labels.method];
    assert.deepEqual(timers.map(told), [[new URL(url).host, '/users/:id', 'GET']]);
    assert.deepEqual(
      other.records[0].timers.map(told),
      Array(2).fill(['127.0.0.1', undefined, undefined]),
    );
  });
}

test('a function that throws or gives a bad label is reported, and the call goes on', async (t) => {
  const url = await upstream(t);
  const broken = () => assert.fail('no');
  for (const [timeCalls, expected] of [
    [{ labels: broken, skip: broken }, ['CALLBACK_FAILED', 'CALLBACK_FAILED']],
    [{ skip: async () => true }, ['CALLBACK_FAILED']],
    [{ labels: () => ({ http_route: 'a' }) }, ['ILLEGAL_LABEL']],
  ]) {
    const { onError, codes } = collectErrors();
    const { result, timers } = await jobOf(() => HTTP_CLIENTS.fetch.get(url), {
      timeCalls,
      onError,
    });
    assert.deepEqual(
      [result, timers.map(({ outcome }) => outcome), codes()],
      ['ok', ['ok'], expected],
    );
  }
  assert.deepEqual((await jobOf(() => send(url), { timeCalls: { skip: () => true } })).timers, []);
  for (const timeCalls of [{ label() {} }, { labels: { a: 1 } }, 'yes'])
    assert.throws(() => track(memory(), 'job', () => {}, { timeCalls }), /labels and skip/);
});

test("a sender of webhooks is told of timeCalls.labels, and the docs' recipe keeps its provider", async (t) => {
  const proxy = await upstream(t);
  const { timeCalls } = await sampleRunner(import.meta)('docs/calls.md', 'Telling calls apart', {
    app: { use() {} },
    sink: memory(),
  });
  async function pageWith(options) {
    const [sink, { onError, errors }] = [prometheus({ maxSeries: 20 }), collectErrors()];
    const hosts = [
      ...Array.from({ length: 30 }, (_, i) => `customer${i}.example`),
      'pay.example.com',
    ];
    for (const host of hosts)
      await track(sink, 'job', () => send(proxy, { path: `http://${host}/charges/7` }), {
        ...options,
        onError,
      });
    await close(sink);
    return [
      (await sink.registry.metrics()).includes('pay.example.com'),
      errors.map(({ message }) => message.includes('timeCalls.labels')),
    ];
  }
  assert.deepEqual(await pageWith({ timeCalls: true }), [false, [true]]);
  assert.deepEqual(await pageWith({ timeCalls }), [true, []]);
});
