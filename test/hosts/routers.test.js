// Each test builds a real app with its sample from docs/routers.md, and starts it with the preload.
import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { freePort, ROOT, send, startNode, until } from '../support/common.js';
import { samplesOf } from '../support/docs.js';
import { COUNT } from '../support/preload.js';
import { scrape } from '../support/scrape.js';
import { assertAnswers, copyOf, launch } from './hosts.js';

const bin = (name) => join(ROOT, 'test/hosts/node_modules/.bin', name);
const QUIET = {
  ASTRO_TELEMETRY_DISABLED: '1',
  ASTRO_DISABLE_UPDATE_CHECK: 'true',
  HOST: '127.0.0.1',
};
const preloadFor = (port) => ({
  ...QUIET,
  NODE_OPTIONS: `--require "${ROOT}/dist/cjs/register/index.js"`,
  METRICS_SINK: `prometheus://:${port}`,
});

async function withRecipe(t, host, heading) {
  const folder = await copyOf(t, host);
  const dependencies = { reqstats: '*', isbot: '*', '@react-router/node': '*' };
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type: 'module', dependencies }));
  const [sample] = samplesOf('docs/routers.md', 'js', heading);
  const file = join(folder, /^\/\/ ([^\s,]+)/.exec(sample)[1]);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, sample);
  return folder;
}

const answers = (user, missing = '(unmatched)') => ({
  '/users/7': `${user} 200`,
  '/broken': '/broken 500',
  '/secret': `${missing} 404`,
});

for (const [heading, host, builder, main, expected] of [
  ['SvelteKit', 'sveltekit', 'vite', ['build/index.js'], answers('/users/[id]')],
  ['Astro', 'astro', 'astro', ['dist/server/entry.mjs'], answers('/users/[id]', '/404')],
  ['Nitro', 'nitro', 'nitro', ['.output/server/index.mjs'], answers('/users/:id')],
  [
    'React Router',
    'react-router',
    'react-router',
    [bin('react-router-serve'), 'build/server/index.js'],
    answers('/users/:id', '*'),
  ],
]) {
  test(heading, async (t) => {
    const [cwd, port] = [await withRecipe(t, host, heading), await freePort()];
    const built = await startNode(t, [bin(builder), 'build'], { cwd, env: QUIET }).exited;
    assert.equal(built.code, 0, built.stderr + built.stdout);
    const app = await launch(t, cwd, main, preloadFor(port));
    await assertAnswers(app.url, expected, `http://127.0.0.1:${port}`);
    assert.doesNotMatch(app.output.stderr, /^reqstats [A-Z]|Koa/m);
  });
}

test('under nitro dev, the app is recorded, and its proxy is not', async (t) => {
  const [cwd, port] = [await withRecipe(t, 'nitro', 'Nitro'), await freePort()];
  const app = await launch(t, cwd, [bin('nitro'), 'dev'], preloadFor(port));
  await app.printed(/reqstats: found h3/);
  await until(async () => (await send(`${app.url}/users/7`)).status === 200);
  const page = await until(async () => {
    const now = await scrape(`http://127.0.0.1:${port}`);
    return now.total(COUNT) && now;
  });
  assert.deepEqual(
    page.find(COUNT).map(({ labels, value }) => [labels.http_route, value]),
    [['/users/:id', 1]],
  );
});
