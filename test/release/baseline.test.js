// A baseline that a release wrote goes on guarding the same app.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { BASELINE } from '../support/check.js';
import { ROOT } from '../support/common.js';
import { PLAN, STORED, suite } from '../support/planned-suite.js';
import { RELEASES } from './releases.js';

const distOf = (release) => join(ROOT, 'node_modules', release, 'dist');

async function writtenBy(t, release) {
  const app = suite(t, {}, join(distOf(release), 'esm/cli/main.js'));
  const { code, stderr } = await app.plan(PLAN.join(' '), ['--update'], { LIBRARY: release });
  assert.equal(code, 0, stderr);
  return app.read();
}

test('the committed baseline is what the fourth release writes', async (t) => {
  assert.equal(await writtenBy(t, 'reqstats-fourth'), STORED);
});

for (const release of Object.keys(RELEASES).filter((each) =>
  existsSync(join(distOf(each), 'cjs/check')),
)) {
  test(`${release}: its baseline passes the same app, and fails a new query or N+1`, async (t) => {
    const saved = await writtenBy(t, release);
    const app = suite(t, { [BASELINE]: saved });
    const codes = [];
    for (const more of [[], ['a=user,loop:3,audit'], ['c=loop:3']])
      codes.push((await app.plan([...PLAN, ...more].join(' '))).code);
    assert.deepEqual([codes, app.read()], [[0, 1, 1], saved]);
  });
}
