// Writes docs/reference/api from the types and their comments, with TypeDoc. With --check it fails if
// the committed pages differ. A function needs an example, and an option its default.
import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const PAGES = 'docs/reference/api';
const INTRODUCTION = `These pages are made from the package's types, with a page for each path that you can import. They also
describe some types that are not exported, such as the options that several functions share.
[MiddlewareOptions](reqstats-http.md#middlewareoptions) has the options of \`metrics()\` on every framework.`;
/** These parts of `MetricName`, and of the checks against `Metrics`, tell a user nothing that those two comments do not. */
const HELPER_TYPES = new Set(
  `Alphanumeric CharsOf IsLegal IsTooLong Letter Lower Separator Checked Count EntryOf Exactly IfListed Judged LabelsOf
  ListedCalls ListedStart ListedTimer Mistake NameOf Needed Offered OpenCalls OpenStart SomeOf Write WrongName`.split(
    /\s+/,
  ),
);
const isCheck = process.argv.includes('--check');
const out = isCheck ? mkdtempSync(join(tmpdir(), 'reqstats-')) : PAGES;
const { resolve } = createRequire(new URL('../test/tools/', import.meta.url));
const { Application, Converter, ReflectionKind } = await import(pathToFileURL(resolve('typedoc')));
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
/** By the folder in src, the name that users import. */
const names = new Map(
  Object.entries(exports)
    .filter(([, entry]) => entry.import)
    .map(([path, entry]) => [
      /esm\/(.*)\/index/.exec(entry.import.default)[1],
      `reqstats${path.slice(1)}`,
    ]),
);

const app = await Application.bootstrapWithPlugins({
  entryPoints: [...names.keys()].map((folder) => `src/${folder}/index.ts`),
  plugin: ['typedoc-plugin-markdown', 'typedoc-plugin-missing-exports'].map((name) =>
    resolve(name),
  ),
  name: 'API reference',
  out,
  readme: 'none',
  router: 'module',
  flattenOutputFiles: true,
  placeInternalsInOwningModule: true,
  excludeExternals: true,
  disableSources: true,
  hidePageHeader: true,
  hideBreadcrumbs: true,
  useCodeBlocks: true,
  parametersFormat: 'table',
  interfacePropertiesFormat: 'table',
  tableColumnSettings: { hideInherited: true, hideModifiers: true, hideOverrides: true },
  groupOrder: ['Functions', 'Variables', 'Classes', '*'],
  logLevel: 'Warn',
  validation: { notExported: false },
});
app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
  for (const each of Object.values(project.reflections))
    if (HELPER_TYPES.has(each.name)) project.removeReflection(each);
  for (const module of project.children) module.name = names.get(module.name).replace('/', '-');
});
// A module's name is also that of its file, so its slash comes back only in the text.
app.renderer.on('endPage', (page) => {
  page.contents = page.contents
    .replace(/(?<=^# |^- \[)reqstats-/gm, 'reqstats/')
    .replace('## Modules', INTRODUCTION);
});
const project = await app.convert();

const hasTag = (tag, ...places) => places.some((place) => place?.comment?.getTag(tag));
const lacking = [
  ...project
    .getReflectionsByKind(ReflectionKind.Function | ReflectionKind.Variable)
    .filter(
      (each) =>
        !each.name.match(/^[A-Z_]+$/) && !hasTag('@example', each, ...(each.signatures ?? [])),
    ),
  ...project
    .getReflectionsByKind(ReflectionKind.Property | ReflectionKind.Method)
    .filter(({ parent, flags }) => /Options/.test(parent.name) && flags.isOptional)
    .filter((each) => !hasTag('@defaultValue', each, ...(each.signatures ?? []))),
];
assert.deepEqual(
  lacking.map((each) => each.getFriendlyFullName()),
  [],
  'These lack an example or a default',
);
await app.generateOutputs(project);
assert.ok(!app.logger.hasErrors());

if (isCheck) {
  const read = (folder) =>
    readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]);
  const made = read(out);
  rmSync(out, { recursive: true });
  assert.deepEqual(made, read(PAGES), 'The API reference is out of date. Run: npm run api');
}
