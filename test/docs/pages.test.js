import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { test } from 'node:test';
import { MetricsError, track } from 'reqstats';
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
  const source = textOf('src/metrics/model/errors.ts').split('const BRAND')[0];
  const codes = source.match(/(?<=')[A-Z_]+(?=')/g).map((code) => code.toLowerCase());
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
