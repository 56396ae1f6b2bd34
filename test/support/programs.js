import assert from 'node:assert/strict';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { freePort, send, start, tempFolder, until } from './common.js';

/** Where Debian keeps servers that are not on a user's PATH. */
function debianFolders() {
  const postgres = '/usr/lib/postgresql';
  const versions = existsSync(postgres) ? readdirSync(postgres) : [];
  return ['/usr/sbin', ...versions.map((version) => join(postgres, version, 'bin'))];
}

/** The program's path. A missing one fails the test; it is never skipped. */
export function program(name, inPackage = name, from = 'Debian') {
  const found = [...process.env.PATH.split(delimiter), ...debianFolders()]
    .map((folder) => join(folder, name))
    .find(existsSync);
  assert.ok(found, `These tests need "${name}" on PATH. It is in ${from}'s package ${inPackage}.`);
  return found;
}

/** A real Prometheus that scrapes each job's URLs twice a second. */
export async function startPrometheus(
  t,
  jobs,
  { rule_files, ...settings } = {},
  features = 'exemplar-storage',
) {
  const path = program('prometheus');
  let server;
  // Hooks run in order, and the server must be gone before its folder is.
  t.after(() => server.child.kill('SIGKILL') && server.exited);
  const folder = tempFolder(t);
  const scrape_configs = Object.entries(jobs).map(([job_name, urls]) => ({
    ...settings,
    job_name,
    static_configs: [{ targets: urls.map((url) => new URL(url).host) }],
  }));
  writeFileSync(
    join(folder, 'config.yml'),
    JSON.stringify({
      global: { scrape_interval: '500ms', evaluation_interval: '1s' },
      rule_files,
      scrape_configs,
    }),
  );
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [
    '--config.file=config.yml',
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
    `--enable-feature=${features}`,
  ];
  server = start(t, path, flags, { cwd: folder });
  await server.printed(/ready to receive/);
  async function api(endpoint, parameters) {
    const { text } = await send(
      `http://${address}/api/v1/${endpoint}?${new URLSearchParams(parameters)}`,
    );
    assert.equal(JSON.parse(text).status, 'success', text);
    return JSON.parse(text).data;
  }
  const query = async (expression) =>
    (await api('query', { query: expression })).result.map(({ metric, value }) => ({
      labels: metric,
      value: Number(value[1].replace('Inf', 'Infinity')),
    }));
  /** Waits until every target has been scraped since this call. */
  async function scraped() {
    const since = Date.now() / 1000;
    const targets = Object.values(jobs).flat().length;
    await until(
      async () => (await query(`up == 1 and timestamp(up) > ${since}`)).length === targets,
      'a scrape of every target',
      40_000,
    );
  }
  return { api, query, scraped };
}
