import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { close, track } from 'reqstats';
import { stackdriver } from 'reqstats/sinks';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { ROOT, startNode } from '../support/common.js';

const BIN = JSON.parse(readFileSync(join(ROOT, 'package.json'))).bin.reqstats;
const bare = (t, line, options) =>
  startNode(t, [BIN, ...line.split(' ').filter(Boolean)], options).exited;

async function setUp(t, ...paths) {
  const service = await CloudMonitoring.start(t);
  for (const path of paths) {
    service.createMetricDescriptor({
      metricDescriptor: {
        type: `custom.googleapis.com/${path}`,
        metricKind: 'GAUGE',
        valueType: 'DOUBLE',
        labels: [{ key: 'k' }],
      },
    });
  }
  return {
    service,
    cli: (line, input) =>
      bare(t, `stackdriver ${line} --project my-project --emulator ${service.emulator}`, { input }),
  };
}

describe('reqstats stackdriver', { concurrency: 2 }, () => {
  test('--help exits with 0, and wrong usage with 2 and the cause', async (t) => {
    const help = await bare(t, 'stackdriver list --help');
    assert.deepEqual([help.code, /^Usage: .*Exit codes/s.test(help.stdout)], [0, true]);
    for (const [line, cause] of [
      ['', /list, create, send or delete/],
      ['stackdriver list --porject x', /--porject/],
      ['stackdriver list --yes', /takes no --yes/],
      ['stackdriver create a', /--type must be/],
      ['stackdriver create a..b --type gauge', /not a legal metric name/],
      ['stackdriver send --value x', /must be a number/],
      ['stackdriver delete', /needs a metric/],
      ['stackdriver list --emulator 127.0.0.1:1', /needs a project/],
    ]) {
      const { code, stderr } = await bare(t, line);
      assert.deepEqual([code, cause.test(stderr)], [2, true], stderr);
    }
  });

  test('list follows paging, and shows only custom metrics', async (t) => {
    const { cli } = await setUp(t, ...'gfedcba');
    assert.deepEqual(
      JSON.parse((await cli('list --json')).stdout).map(({ type }) => type.at(-1)),
      [...'abcdefg'],
    );
    assert.match((await cli('list')).stdout, /^custom.googleapis.com\/a +GAUGE +DOUBLE +k\n/);
  });

  test('create makes the descriptor that the sink then writes to', async (t) => {
    const { cli, service } = await setUp(t);
    const { stdout } = await cli(
      'create db.query --type timer --label httpRoute --label outcome --description Queries --json',
    );
    assert.deepEqual(JSON.parse(stdout), {
      type: 'custom.googleapis.com/db.query_seconds',
      metricKind: 'CUMULATIVE',
      valueType: 'DISTRIBUTION',
      unit: 's',
      description: 'Queries',
      labels: ['http_route', 'outcome'],
    });
    const sink = stackdriver({ projectId: 'my-project', emulator: service.emulator });
    track(sink, 'job', (bag) => bag.time('db.query', () => {}));
    await close(sink);
    assert.deepEqual([service.total('db.query_seconds'), service.refusals], [1, []]);
  });

  test('send writes one point, also twice in a row', async (t) => {
    const { cli, service } = await setUp(t);
    assert.match((await cli('send')).stdout, /^Sent 1 to custom.googleapis.com\/reqstats.test/);
    assert.equal(JSON.parse((await cli('send --value 2.5 --json')).stdout).value, 2.5);
    assert.equal(service.total('reqstats.test'), 3.5);
  });

  test('delete asks first, or takes --yes', async (t) => {
    const { cli, service } = await setUp(t, 'a', 'b/c');
    assert.deepEqual(
      [
        (await cli('delete a')).code,
        (await cli('delete a', 'no\n')).code,
        service.descriptors.size,
      ],
      [5, 5, 2],
    );
    const asked = await cli('delete a', 'Y\n');
    assert.deepEqual([asked.code, /cannot be undone/.test(asked.stderr)], [0, true]);
    assert.deepEqual(
      [(await cli('delete custom.googleapis.com/b/c --yes')).code, service.descriptors.size],
      [0, 0],
    );
    assert.equal((await cli('delete a --yes')).code, 4);
  });

  test('failures have their exit code and remedy', async (t) => {
    const { cli, service } = await setUp(t);
    service.fail = () => ({ code: 7 });
    const denied = await cli('send');
    assert.deepEqual([denied.code, /metricWriter/.test(denied.stderr)], [3, true]);
    service.fail = () => ({ code: 14 });
    assert.equal((await cli('list')).code, 1);
    const unknown = await bare(t, 'stackdriver send --project my-project');
    assert.deepEqual([unknown.code, /no valid credentials/.test(unknown.stderr)], [3, true]);
  });
});
