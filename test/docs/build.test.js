import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, startNode } from '../support/common.js';
import { appFolder } from '../support/preload.js';

test("the examples still build after npm install in the check's example", async (t) => {
  const cwd = appFolder(t, 'test/docs', {
    'examples/demo.ts': 'export const a: number = 1;',
    'examples/koa/server.ts': 'export const b: number = 2;',
    'examples/check/node_modules/some/index.d.ts': 'export const c: number;',
  });
  const { code, stderr } = await startNode(t, [join(ROOT, 'scripts/build/examples.js')], { cwd })
    .exited;
  assert.deepEqual([code, stderr], [0, '']);
  for (const name of ['demo.js', 'koa/server.js'])
    assert.ok(existsSync(join(cwd, 'examples', name)), name);
});
