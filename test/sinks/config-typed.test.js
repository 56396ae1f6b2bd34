// Config as people type it: it gives what they meant, or the cause and the right spelling.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { close, track } from 'reqstats';
import { createSink, prometheus, registerSink } from 'reqstats/sinks';
import { zipkinServer } from '../support/back-ends.js';
import { runScript, send, tempFolder } from '../support/common.js';
import { pageOf, servePages } from '../support/scrape.js';

// biome-ignore lint/suspicious/noTemplateCurlyInString: as a shell leaves it
const UNEXPANDED = '${TOKEN}';
const refuses = (config, message) =>
  assert.throws(() => createSink(config), { code: 'INVALID_CONFIG', message }, config);

test('a token that was never filled in is refused', () => {
  for (const scheme of ['inspector', 'prometheus']) {
    for (const token of [UNEXPANDED, '$TOKEN', '%TOKEN%', 'undefined', ''])
      refuses(`${scheme}:?token=${token}`, /never set or expanded/);
    refuses(`${scheme}:?token`, /token needs a value/);
  }
});

test('no message shows a token or a password', () => {
  for (const config of [
    'inspector:?token=s3cret%20é',
    { type: 'inspector', token: 's3cret word' },
    'zipkin://ann:s3cret@bad host',
    'zipkin:https://ann:s3cret@[',
    'statsd://ann:s3cret@host',
    'statsd://ann:s3cret@host:1',
    'log://ann:s3cret@host',
    'https://ann:s3cret@host',
    'inspector;token=s3cret',
    '{"type":"inspector","token":"s3cret"',
  ]) {
    assert.throws(
      () => createSink(config),
      (error) => error.code === 'INVALID_CONFIG' && !error.message.includes('s3cret'),
      JSON.stringify(config),
    );
  }
});

test('zipkin: a number is a port, and 443 means TLS', async (t) => {
  // Each request goes to a server on loopback in place of its host.
  const [{ request }, { url }, origins] = [http, await zipkinServer(t), []];
  for (const module of [http, https])
    t.mock.method(module, 'request', ({ origin, pathname }, options, answered) => {
      origins.push(origin);
      return request(url + pathname, { ...options, agent: false }, answered);
    });
  for (const config of [
    'zipkin:9412',
    'zipkin://:9412',
    'zipkin://zipkin.test:443',
    'zipkin://zipkin.test',
    'zipkin:http://zipkin.test:443',
  ]) {
    const sink = createSink(config);
    track(sink, 'job', () => {});
    await close(sink);
  }
  assert.deepEqual(origins, [
    'http://127.0.0.1:9412',
    'http://127.0.0.1:9412',
    'https://zipkin.test',
    'http://zipkin.test:9411',
    'http://zipkin.test:443',
  ]);
});

test('semicolons stand between sinks, but may be in a value', async (t) => {
  for (const config of [
    'prometheus:;inspector:?token=a;b:c',
    'prometheus; inspector?token=a;b:c',
    'inspector:?token=a;b:c;prometheus:;',
  ]) {
    const url = await servePages(t, createSink(config));
    const headers = { authorization: 'Bearer a;b:c' };
    assert.deepEqual(
      [(await send(`${url}/metrics`)).status, (await send(`${url}/_reqstats`, { headers })).status],
      [200, 200],
      config,
    );
  }
});

test('csv: the home folder, a file URL and a drive letter', async (t) => {
  const folder = tempFolder(t);
  const configs = [
    'csv:~/home.csv',
    `csv:${pathToFileURL(join(folder, 'a b.csv'))}`,
    'csv:///C:/drive.csv',
  ];
  const source = `
    import { close, track } from 'reqstats';
    import { createSink } from 'reqstats/sinks';
    process.chdir(process.env.HOME);
    const sink = createSink(${JSON.stringify(configs)});
    track(sink, 'job', () => {});
    await close(sink);`;
  await runScript(t, source, { env: { HOME: folder } });
  // Away from Windows, "C:/" starts a relative path.
  assert.deepEqual(
    ['home.csv', 'a b.csv', 'C:/drive.csv'].map((name) => existsSync(join(folder, name))),
    [true, true, true],
  );
});

test('JSON and lists are read as meant', async (t) => {
  for (const config of [
    'prometheus:?buckets=[1,2]',
    'prometheus:?buckets=[1, 2]',
    'prometheus:?buckets=1;2',
    '{"type":"prometheus","buckets":[1,2]}',
    ` '["prometheus:?buckets=1,2"]' `,
  ]) {
    const sink = createSink(config);
    track(sink, 'job', () => {});
    assert.deepEqual(
      (await pageOf(t, sink)).find('job_duration_seconds_bucket').map(({ labels }) => labels.le),
      ['1', '2', '+Inf'],
      config,
    );
  }
});

test('what is ambiguous gets the right spelling', () => {
  refuses('udp://host:8125', /statsd:\/\/host:8125/);
  refuses('https://host/api', /zipkin:https:\/\/host/);
  refuses('{type: log}', /looks like JSON/);
  for (const scheme of ['statsd', 'prometheus', 'zipkin'])
    refuses(`${scheme}://2001:db8::5:1`, /brackets.*\[2001:db8::5:1\]/);
  refuses('statsd://::1', /\[::1\]/);
});

test('a time may have a unit', () => {
  refuses('stackdriver://p?intervalMs=4.5s', /not 4500\./);
  refuses('stackdriver://p?intervalMs=25h', /not 90000000\./);
  refuses('stackdriver://p?intervalMs=30x', /not "30x"/);
  refuses('memory:?maxRecords=30s', /not "30s"/);
  assert.ok(createSink('summary:?intervalMs=30s').write);
});

test("other names for sinks, and the app's own scheme wins over them", () => {
  refuses('gcp://p?intervalMs=1', /^stackdriver: /);
  refuses('console:?intervalMs=0', /^summary: /);
  for (const config of ['none', 'OFF'])
    assert.deepEqual(Object.keys(createSink(config)), ['write']);
  const own = { write() {} };
  for (const name of ['datadog', 'console']) {
    registerSink(name, () => own);
    assert.equal(createSink(name), own);
  }
});

test('with a token, the scrape page needs it', async (t) => {
  const url = `${await servePages(t, prometheus({ token: 's3cret' }))}/metrics`;
  const statuses = [];
  for (const authorization of ['', 'Bearer s3cre', 'Basic s3cret', 'bearer s3cret'])
    statuses.push((await send(url, { headers: { authorization } })).status);
  assert.deepEqual(
    [statuses, (await send(url)).headers['www-authenticate']],
    [[401, 401, 401, 200], 'Bearer'],
  );
});

test('a space inside a URL is named as the cause', () => {
  for (const config of [
    'prometheus: ?prefix=a',
    'prometheus:?prefix = a',
    'prometheus:?dropLabels=a, b',
    'statsd: //127.0.0.1',
    'csv:my timings.csv',
  ])
    refuses(config, /A space or a comma starts the next URL.*%20/);
  refuses('prometheus:?prefix=a lgo:', /Unknown sink "lgo"/);
});

test('times are read in any spelling, also in buckets', async (t) => {
  for (const [time, ms] of Object.entries({
    '48H': 172_800_000,
    '2sec': 2000,
    '1.5Seconds': 1500,
    '2days': 172_800_000,
  }))
    refuses(`stackdriver://p?intervalMs=${time}`, new RegExp(`not ${ms}\\.`));
  const sink = createSink('prometheus:?buckets=0.3ms,100ms,1s,2,1min');
  track(sink, 'job', () => {});
  assert.deepEqual(
    (await pageOf(t, sink)).find('job_duration_seconds_bucket').map(({ labels }) => labels.le),
    ['0.0003', '0.1', '1', '2', '60', '+Inf'],
  );
});

test('csv: $HOME is the home folder, and another variable is named as the cause', async () => {
  const sink = createSink('csv:$HOME/typed.csv');
  track(sink, 'job', () => {});
  await close(sink);
  assert.ok(existsSync(join(process.env.HOME, 'typed.csv')));
  refuses('csv:$LOGS/t.csv', /no shell has expanded/);
});
