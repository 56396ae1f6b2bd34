// A suite for `reqstats check` that needs only Node. The variable PLAN lists its requests.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { project } from './check.js';

/** The baseline that the release b3cbdcb wrote for `PLAN`. */
export const STORED = readFileSync(
  new URL('../release/stored/baseline-1.json', import.meta.url),
  'utf8',
);
export const STORED_2 = readFileSync(
  new URL('../release/stored/baseline-2.json', import.meta.url),
  'utf8',
);
export const PLAN = [
  'a=cached,user,loop:3',
  'a=cached,user',
  'b=cached,together:2',
  'b=cached,together:1',
  'c=cached',
  'c=cached',
  'job=audit',
];

export const APP = readFileSync(new URL('planned-app.cjs', import.meta.url), 'utf8');

export function suite(t, files, cli) {
  const made = project(t, 'test/cli', { 'app.cjs': APP, ...files }, ['app.cjs'], cli);
  return {
    ...made,
    plan: (PLAN, flags, env) => made.check(flags, { PLAN, ...env }),
    async update(PLAN) {
      const { code, stderr } = await made.check(['--update'], { PLAN });
      assert.equal(code, 0, stderr);
      return made.read();
    },
  };
}
