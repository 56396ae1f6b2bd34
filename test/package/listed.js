import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT, startNode } from '../support/common.js';

const COMPILERS = ['typescript-oldest', 'typescript-newest'].map(
  (name) => `test/tools/node_modules/${name}`,
);
const FLAGS =
  '--strict --noEmit --skipLibCheck --target es2022 --module nodenext --types node --pretty false';

const NAMES = ['cart.items', 'db.query', 'orders.placed', 'pages.viewed', 'queue.depth', 'render'];

/** For each line of wrong.ts, these are the text at which its error stands, and words of the message. */
const MISTAKES = [
  ["'orders.plcaed'", 'orders.plcaed is not listed in interface Metrics'],
  ['text', 'A name that is made at run time needs: as UnlistedName'],
  ['`cache', 'as UnlistedName'],
  ["'pages.viewed'", 'pages.viewed is listed as counter, and this call needs observation'],
  ["'orders.placed'", 'orders.placed needs the label plan'],
  ["'orders.placed'", 'orders.placed needs the label plan'],
  ['regoin', 'orders.placed has no label regoin'],
  ['{ region', "Property 'plan' is missing"],
  ['plan', `'"premium"' is not assignable to type '"free" | "pro"'`],
  ['user', 'orders.placed has no label id'],
  ['page:', 'pages.viewed has no label page'],
  ["'queue.depth'", 'queue.depth needs the label queue'],
  ["'queue.dept'", 'queue.dept is not listed'],
  ["'cart.items'", 'cart.items is listed as observation, and this call needs timer'],
  ['{ table', "Property 'cached' is missing"],
  ["'db.qeury'", 'db.qeury is not listed'],
  ['finish', 'Expected 1 arguments'],
  ['{ table', "Property 'cached' is missing"],
  ['tabel', 'db.query has no label tabel'],
  ["'db.query'", 'db.query needs the label cached'],
  ["'cart.itmes'", 'does not exist'],
  ["'db.querry'", `Did you mean '"db.query"'`],
  ["'db.querry'", 'does not exist'],
];

/** `folder` has the packed package, Express and Koa, with their types. */
export async function checkListedMetrics(t, folder) {
  cpSync(join(ROOT, 'test/package/listed'), folder, { recursive: true });
  const lines = readFileSync(join(folder, 'wrong.ts'), 'utf8').split('\n');
  for (const type of ['module', 'commonjs']) {
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ type }));
    for (const compiler of [...COMPILERS, 'node_modules/typescript']) {
      const compile = async (...files) =>
        (
          await startNode(t, [join(ROOT, compiler, 'bin/tsc'), ...FLAGS.split(' '), ...files], {
            cwd: folder,
          }).exited
        ).stdout;
      const [listed, unlisted] = await Promise.all([
        compile('right.ts', 'wrong.ts'),
        compile('unlisted.ts'),
      ]);
      const errors = listed.split(/\n(?=\S)/).filter(Boolean);
      assert.deepEqual(
        [errors.length, unlisted],
        [MISTAKES.length, ''],
        `${compiler} ${type}\n${listed}${unlisted}`,
      );
      for (const [i, [at, words]] of MISTAKES.entries()) {
        const [, line, column] = /^wrong.ts\((\d+),(\d+)\)/.exec(errors[i]);
        // The oldest compiler puts a missing argument's error at the start of the statement.
        const place = lines[line - 1].slice(
          at === 'finish' ? lines[line - 1].indexOf(at) : column - 1,
        );
        assert.ok(place.startsWith(at) && errors[i].includes(words), `${compiler}: ${errors[i]}`);
      }
    }
  }
  for (const [source, expected] of [
    ["increment('|')", NAMES],
    ["increment('ord|')", NAMES],
    ["startTimer('|')", NAMES],
    ["increment('orders.placed', { | })", ['plan', 'region']],
    ["increment('orders.placed', { plan: '|' })", ['free', 'pro']],
    ["startTimer('db.query').finish({ | })", ['cached', 'table']],
  ])
    assert.deepEqual(completionsOf(folder, source), expected, source);
}

/** Returns what an editor offers at the bar. */
function completionsOf(folder, source) {
  const file = join(folder, 'editing.ts');
  const text = `import './metrics.js'; import * as stats from 'reqstats'; stats.${source}`;
  writeFileSync(file, text.replace('|', ''));
  const service = ts.createLanguageService({
    ...ts.sys,
    useCaseSensitiveFileNames: () => true,
    getCompilationSettings: () => ({ strict: true, module: ts.ModuleKind.NodeNext }),
    getScriptFileNames: () => [file],
    getScriptVersion: () => '1',
    getScriptSnapshot: (name) => ts.ScriptSnapshot.fromString(ts.sys.readFile(name) ?? ''),
    getDefaultLibFileName: ts.getDefaultLibFilePath,
  });
  return service
    .getCompletionsAtPosition(file, text.indexOf('|'))
    .entries.map(({ name }) => name)
    .sort();
}
