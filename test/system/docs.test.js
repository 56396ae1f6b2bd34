import assert from 'node:assert/strict';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { freePort, ROOT, send, start, startNode, tempFolder, until } from '../support/common.js';
import { PAGES, samplesOf } from '../support/docs.js';
import { program, startPrometheus } from '../support/programs.js';

const all = (language) =>
  PAGES.flatMap((page) => samplesOf(page, language)).filter(
    (sample) => !sample.startsWith('- run:'),
  );

test("promtool takes the docs' scrape configs", async (t) => {
  const folder = tempFolder(t);
  cpSync(join(ROOT, 'monitoring'), folder, { recursive: true });
  const file = join(folder, 'prometheus.yml');
  assert.ok(all('yaml').length > 0);
  for (const sample of all('yaml')) {
    writeFileSync(file, sample);
    const { code, stderr } = await start(t, program('promtool', 'prometheus'), [
      'check',
      'config',
      file,
    ]).exited;
    assert.equal(code, 0, stderr);
  }
});

test("Prometheus takes the docs' queries, and draws the getting-started page's graph", async (t) => {
  const page = 'docs/getting-started.md';
  const PORT = await freePort();
  const url = `http://127.0.0.1:${PORT}`;
  startNode(t, ['--input-type=module', '-e', samplesOf(page, 'js')[0]], { env: { PORT } });
  const { query } = await startPrometheus(t, { app: [url] });
  for (const sample of all('promql')) await query(sample);
  const { value } = await until(
    async () => {
      await send(`${url}/report`).catch(() => {});
      const points = await query(samplesOf(page, 'promql')[0]);
      return points.find((point) => point.labels.http_route === '/report' && point.value > 0);
    },
    'the graph',
    40_000,
  );
  assert.ok(value > 0.25);
});
