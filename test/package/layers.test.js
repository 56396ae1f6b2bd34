import assert from 'node:assert/strict';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { ROOT, start, tempFolder } from '../support/common.js';

/** Each is a new file with one import. */
const REFUSED = {
  'support/a.ts': '../metrics/model/names.js',
  'metrics/model/a.ts': '../delivery/queue.js',
  'metrics/delivery/a.ts': '../recording/bag.js',
  'metrics/delivery/b.ts': '../../compat/channels.js',
  'compat/a.ts': '../metrics/recording/bag.js',
  'aggregation/a.ts': '../sinks/memory.js',
  'middleware/http/a.ts': '../koa/route.js',
  'middleware/koa/a.ts': '../express/route.js',
  'middleware/express/a.ts': 'express',
  'clients/a.ts': 'pg',
  'cli/a.ts': '../middleware/http/route.js',
  'sinks/kafka/a.ts': '../csv/index.js',
  'sinks/kafka/b.ts': '../../metrics/recording/bag.js',
  'sinks/kafka/c.ts': 'hot-shots',
  'sinks/csv/a.ts': '../kafka/index.js',
  'inspector/a.ts': '../sinks/support/push-loop.js',
  'check/a.ts': '../inspector/json.js',
  'diagnosis/a.ts': '../aggregation/profile/profile.js',
  'register/a.ts': '../check/journal.js',
  'metrics/model/b.ts': '../../compat/frozen.js',
  'elsewhere/a.ts': '../metrics/index.js',
};
/** These two import each other's types. */
const CIRCLE = { 'support/b.ts': './c.js', 'support/c.ts': './b.js' };
const ALLOWED = { 'sinks/kafka/index.ts': '../../aggregation/store/store.js' };

test('the linter keeps the layers and refuses circles, also for a sink that it has never heard of', async (t) => {
  const folder = tempFolder(t);
  cpSync(join(ROOT, 'src'), join(folder, 'src'), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  for (const [file, imported] of Object.entries({ ...REFUSED, ...ALLOWED })) {
    mkdirSync(dirname(join(folder, 'src', file)), { recursive: true });
    writeFileSync(join(folder, 'src', file), `export * from '${imported}';\n`);
  }
  for (const [file, imported] of Object.entries(CIRCLE))
    writeFileSync(join(folder, 'src', file), `export type * from '${imported}';\n`);
  const { stdout } = await start(
    t,
    join(ROOT, 'test/tools/node_modules/.bin/depcruise'),
    ['src', '--config', join(ROOT, '.dependency-cruiser.cjs'), '--preserve-symlinks', '-T', 'json'],
    { cwd: folder },
  ).exited;
  assert.deepEqual(
    JSON.parse(stdout)
      .summary.violations.map(({ from }) => from.slice('src/'.length))
      .sort(),
    [...Object.keys(REFUSED), 'support/b.ts'].sort(),
  );
});
