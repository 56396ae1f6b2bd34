// A secret reaches only its own receiver, and no message.
import assert from 'node:assert/strict';
import dns from 'node:dns/promises';
import http from 'node:http';
import https from 'node:https';
import { test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { close, flush, track } from 'reqstats';
import { createSink, otlp } from 'reqstats/sinks';
import { collectErrors, runsOf, sleep } from '../support/common.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { onGoogle, setUp, setVariables } from '../support/otlp-sink.js';

async function saidWith(options) {
  const [sink, { errors, onError }] = [otlp(options), collectErrors()];
  track(sink, 'job', () => {}, { onError });
  await close(sink);
  return errors.map(({ message }) => message).join();
}

test("Google's token and another vendor's key never meet", async (t) => {
  const [vendor, google] = [await otlpReceiver(t), await otlpReceiver(t)];
  const asked = [];
  // No test may reach Google, so what would go out over TLS goes to this receiver.
  t.mock.method(https, 'request', (url, options, answered) => {
    asked.push(url.origin);
    return http.request(google.url, { ...options, agent: false }, answered);
  });
  onGoogle(t, { 'instance/region': 'projects/1/regions/europe-west1' });
  const seen = ({ requests }) =>
    requests
      .splice(0)
      .map(({ headers }) => [
        headers.authorization,
        headers['api-key'],
        headers['x-goog-user-project'],
      ]);
  setVariables(t, {
    OTEL_EXPORTER_OTLP_HEADERS: 'api-key=vendors,authorization=vendors,x-goog-user-project=p',
  });
  for (const endpoint of ['', vendor.url]) {
    setVariables(t, { OTEL_EXPORTER_OTLP_ENDPOINT: endpoint });
    assert.match(
      await saidWith({ auth: 'google' }),
      /are ignored, since they are not for https:..telemetry.googleapis.com/,
    );
    assert.deepEqual(
      [asked.splice(0), seen(google), seen(vendor)],
      [['https://telemetry.googleapis.com'], [['Bearer t0ken', undefined, 'p']], []],
    );
  }
  assert.match(await saidWith({ url: google.url }), /are ignored/);
  assert.equal(await saidWith({}), '');
  assert.deepEqual(
    [seen(google), seen(vendor)],
    [[[undefined, undefined, undefined]], [['vendors', 'vendors', 'p']]],
  );
});

test("a receiver that quotes the key does not put it in the app's log", async (t) => {
  const { receiver, sink, count, said } = await setUp(t, {
    headers: { authorization: 'Bearer zq7xkv9' },
  });
  receiver.script.push((res) => res.writeHead(401).end('zq7xkv9 is no key'));
  count(1);
  await flush(sink);
  assert.match(said(), /It says: "… is no key"/);
});

test('a header with a space in it gets the cause, and is not shown', () => {
  assert.throws(
    () => createSink('otlp://127.0.0.1:1?headers=authorization=Bearer zq7'),
    ({ message }) => /space.*%20/.test(message) && !message.includes('zq7'),
  );
});

/** Every place of a config where a secret can stand. */
const PLACES = [
  'inspector:?token=§',
  'prometheus:?prefix=shop&token=§&processMetrics log:',
  'otlp://127.0.0.1:1?headers=authorization=Bearer%20§',
  'otlp:http://127.0.0.1:1/v1?headers=api-key=§,x-team=§&temporality=delta',
  'otlp://ann:§@127.0.0.1:1',
  'otlp:http://§@127.0.0.1:1',
  'log: zipkin:http://ann:§@127.0.0.1:1/api',
  'otlp:?url=http://127.0.0.1:1/?api_key=§',
  'statsd://ann:§@127.0.0.1:1',
  '{"type":"otlp","url":"http://ann:§@127.0.0.1:1","headers":{"api-key":"§"}}',
  '{"type":"inspector","token":"§"}',
  '["log:","inspector:?token=§"]',
];
const replacing = (from, to) => (text) => text.replace(from, to);
const DAMAGE = [
  (text) => text,
  (text) => `"${text}`,
  (text) => `${text}\r\n`,
  (text) => `METRICS_SINK=${text}`,
  replacing('%20', ' '),
  replacing('?', '&'),
  replacing('?', ' ?'),
  replacing('?', ';'),
  replacing('&', ' & '),
  replacing('&', '?'),
  replacing(/=/g, ' = '),
  replacing(/=/g, ':'),
  replacing(/=/g, ': '),
  replacing('://', ':/'),
  replacing('://', ':// '),
  replacing(':', ''),
  replacing('@', ' @'),
  replacing('token', 'tokn'),
  replacing('headers', 'header'),
  replacing(/^\w+/, 'oltp'),
  replacing(/"/g, "'"),
  replacing('127.0.0.1:1', '127.0.0.1:port'),
];

test('no message shows a part of a secret, however the config is damaged', async (t) => {
  // A damaged config may still be valid, and then name any host. Nothing may be sent there.
  for (const module of [http, https])
    t.mock.method(module, 'request', () => assert.fail('blocked'));
  t.mock.method(dns, 'lookup', async () => assert.fail('blocked'));
  t.mock.method(globalThis, 'fetch', async () => assert.fail('blocked'));
  const printed = t.mock.method(console, 'warn', () => {});
  const secret = fc
    .array(fc.constantFrom('', ' ', ',', '&', '?', '=', ':', ';', '/', '@', '"', '%', '#', '+'), {
      minLength: 1,
      maxLength: 3,
    })
    .map((marks) => `zq7${marks.map((mark) => `${mark}XKV9`).join('')}`);
  let refused = 0;
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...PLACES),
      secret,
      fc.array(fc.constantFrom(...DAMAGE), { maxLength: 2 }),
      async (place, text, damage) => {
        const config = damage.reduce((each, change) => change(each), place).replaceAll('§', text);
        let said = '';
        try {
          await close(createSink(config), { timeoutMs: 0 });
          await sleep(1);
        } catch (error) {
          refused++;
          said = inspect(error);
        }
        said += printed.mock.calls.map((call) => call.arguments).join();
        printed.mock.resetCalls();
        assert.doesNotMatch(said, /zq7|xkv9/i, `${config}\n${said}`);
      },
    ),
    runsOf(3000),
  );
  assert.ok(refused > runsOf(3000).numRuns / 2);
});
