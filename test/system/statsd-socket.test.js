// Needs unix-dgram, which npm compiles for hot-shots.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import unix from 'unix-dgram';
import { runScript, tempFolder, until } from '../support/common.js';

const SOURCE = `
  import { track } from 'reqstats';
  import { createSink } from 'reqstats/sinks';
  track(createSink(process.env.SINK), 'job', (bag) => {
    for (let i = 0; i < 3000; i++) bag.observe('rows', i);
  });`;

test('a Unix socket gets every line, though its queue is short, and keeps no process alive', async (t) => {
  const path = join(tempFolder(t), 'dsd.socket');
  const lines = [];
  const agent = unix.createSocket('unix_dgram', (bytes) =>
    lines.push(...String(bytes).split('\n')),
  );
  agent.bind(path);
  t.after(() => agent.close());
  for (const env of [
    { SINK: `statsd://${path}?dialect=datadog` },
    { SINK: 'datadog:', DD_DOGSTATSD_URL: `unix://${path}` },
  ]) {
    lines.length = 0;
    const { code, stderr } = await runScript(t, SOURCE, { env });
    assert.deepEqual([code, stderr], [0, '']);
    await until(() => lines.length === 3001);
  }
});

test('a socket that is not there is reported once', async (t) => {
  const { code, stderr } = await runScript(t, SOURCE, {
    env: { SINK: `datadog://${join(tempFolder(t), 'none')}` },
  });
  assert.deepEqual([code, stderr.match(/agent at .*none are lost/g).length], [0, 1]);
});
