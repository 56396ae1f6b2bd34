// The first process of a container, which util-linux's `unshare` provides. An unhandled signal does not end it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { send, start, until } from '../support/common.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { READY } from '../support/preload.js';
import { program } from '../support/programs.js';
import { DURATION } from '../support/stopping.js';

test('at each SIGTERM it sends its numbers, and goes on serving', async (t) => {
  const receiver = await otlpReceiver(t);
  const source = `console.log('outside it is ' + require('node:fs').readlinkSync('/proc/self') + '.');
    require('node:http').createServer((req, res) => res.end(String(process.pid))).listen(0, '127.0.0.1', ${READY});`;
  const { printed } = start(
    t,
    program('unshare', 'util-linux'),
    [
      '--map-root-user',
      '--pid',
      '--kill-child',
      process.execPath,
      '--require',
      'reqstats/register',
      '-e',
      source,
    ],
    { env: { METRICS_SINK: `otlp:${receiver.url}` } },
  );
  const url = `http://127.0.0.1:${(await printed(/port (\d+)\./))[1]}`;
  const pid = Number((await printed(/outside it is (\d+)\./))[1]);
  for (const total of [2, 4]) {
    assert.deepEqual([(await send(url)).text, (await send(url)).text], ['1', '1']);
    process.kill(pid, 'SIGTERM');
    await until(() => receiver.total(DURATION) === total);
  }
});
