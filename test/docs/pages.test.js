import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { test } from 'node:test';
import { flush, MetricsError, track } from 'reqstats';
import { createSink, memory, prometheus } from 'reqstats/sinks';
import { collectErrors, ROOT } from '../support/common.js';
import { PAGES, textOf } from '../support/docs.js';

const proseOf = (page) => textOf(page).replace(/^```.*?^```/gms, '');
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads to a file and a heading, and the README to every page', () => {
  const links = PAGES.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!https:)([^)# ]*)#?([^) ]*)\)/g)].map(([, file, anchor]) => ({
      page,
      target: file ? posix.join(posix.dirname(page), file) : page,
      anchor,
    })),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  assert.deepEqual(links.filter(isBroken), []);
  const listed = links.filter(({ page }) => page === 'README.md').map(({ target }) => target);
  assert.deepEqual(
    PAGES.filter((page) => !listed.includes(page)),
    ['README.md'],
  );
});

test('the scripts and the tarball that the pages name exist', () => {
  const { scripts, version } = JSON.parse(textOf('package.json'));
  Object.assign(scripts, JSON.parse(textOf('examples/check/package.json')).scripts);
  const all = PAGES.map(textOf).join('\n');
  const named = [...all.matchAll(/npm run ([\w:]+)/g)].map(([, name]) => name);
  assert.deepEqual(
    named.filter((name) => !scripts[name]),
    [],
  );
  assert.deepEqual([...new Set(all.match(/reqstats-[\d.]+tgz/g))], [`reqstats-${version}.tgz`]);
  assert.ok(named.length > 5 && textOf('CHANGELOG.md').includes(`## ${version}\n`));
});

test("each error code has its heading, and reqstats' own messages end with the way there", () => {
  const [source] = /RUNTIME_CODES = \[.*?type MetricsErrorCode =.*?;/s.exec(
    textOf('src/metrics/model/errors.ts'),
  );
  const codes = source.match(/(?<=')[A-Z_]+(?=')/g).map((code) => code.toLowerCase());
  assert.ok(codes.includes('sink_failed') && codes.includes('no_sink'));
  assert.deepEqual(anchorsOf('docs/troubleshooting.md').slice(-codes.length), codes);
  const leadsTo = (code) =>
    new RegExp(
      `^(?:(?!troubleshooting).)* See node_modules/reqstats/docs/troubleshooting.md#${code}$`,
      's',
    );
  const { errors, onError } = collectErrors();
  track(memory(), 'job', (bag) => bag.increment('a b'), { onError });
  assert.match(errors[0].message, leadsTo('illegal_metric_name'));
  assert.throws(() => createSink('nothing:'), { message: leadsTo('invalid_config') });
  const describe = { n: { type: 'counter', initial: [{ le: 1 }] } };
  assert.throws(() => prometheus({ describe }), { message: leadsTo('invalid_config') });
  assert.equal(new MetricsError('SINK_FAILED', "A user's own").message, "A user's own");
});

test('the list of built-in metrics has every name of the source, as a real page shows it', async () => {
  const list = textOf('docs/reference/metrics.md');
  const source = ['metrics/model/names', 'aggregation/store/naming', 'metrics/delivery/health']
    .map((file) => textOf(`src/${file}.ts`))
    .join();
  const names = source.match(/(?<=')(?:http|db|job|reqstats)\.[a-z_.]+(?=')/g);
  assert.ok(new Set(names).size >= 15);
  assert.deepEqual(
    names.filter((name) => !list.includes(`| \`${name}\``)),
    [],
  );
  const sink = prometheus();
  await track(sink, 'job', (bag) => {
    for (const name of names.filter((each) => each.endsWith('size'))) bag.observe(name, 1);
    for (const name of names.filter((each) => /(duration|time)$/.test(each)))
      bag.time(name, () => {});
  });
  await flush(sink);
  const shown = (await sink.registry.metrics()).match(/(?<=^# TYPE )(?!reqstats_pending)\w+/gm);
  assert.ok(shown.length >= 11);
  assert.deepEqual(
    shown.filter((name) => !list.includes(`| \`${name}\``)),
    [],
  );
});
