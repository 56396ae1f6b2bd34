// Builds dist/esm and dist/cjs: a bundle for each entry point, the chunks that they share, and types.
// With --no-types it only bundles.
import { execFile } from 'node:child_process';
import { appendFile, chmod, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join, posix } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import './examples.js';
import { inspectorPage } from './inspector-page.js';
import { licenceOf } from './licence.js';
import { writeNativeMonitoring } from './native-monitoring.js';

const { resolve } = createRequire(import.meta.url);
const { exports, bin, version } = JSON.parse(await readFile('package.json', 'utf8'));
const entries = Object.values(exports).filter((entry) => entry.import);
const define = { VERSION: JSON.stringify(version) };
/** Entry points that the package does not export. */
const INTERNAL = ['dist/esm/inspector/index.js', 'dist/esm/inspector/preloaded/index.js'];
const TO_COMMONJS = { format: 'cjs', platform: 'node', target: 'node20' };

/** Both builds load peers through one CommonJS file, whose `require()` calls an app's bundler can follow. */
const sharedPeers = {
  name: 'shared peers',
  setup({ onResolve }) {
    onResolve({ filter: /\/peers\.cjs$/ }, () => ({
      path: '../../cjs/sinks/support/peers.cjs',
      external: true,
    }));
  },
};

/** The preload and the command use the entry points as an app does, and so share them with an app that has this copy. */
const publicEntries = {
  name: 'public entries',
  setup({ onResolve }) {
    onResolve({ filter: /^\.\.\/.*\/index\.js$/ }, ({ path }) => ({ path, external: true }));
  },
};

/** Not minified, so that a stack trace has real names. */
async function bundle() {
  const sourceOf = (path) => path.replace(/^(\.\/)?dist\/esm/, 'src').replace(/js$/, 'ts');
  const libraries = [...entries.map((entry) => posix.join(entry.import.default)), ...INTERNAL];
  const toEsm = {
    outbase: 'src',
    outdir: 'dist/esm',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    define,
  };
  const { metafile } = await build({
    ...toEsm,
    entryPoints: libraries.map(sourceOf),
    chunkNames: 'chunks/[name]-[hash]',
    metafile: true,
    plugins: [sharedPeers, inspectorPage],
  });
  // In one build with the library, the command would cut that into many small chunks, which load slowly.
  await build({
    ...toEsm,
    entryPoints: [sourceOf(bin.reqstats)],
    chunkNames: 'cli/[name]-[hash]',
    plugins: [sharedPeers, publicEntries],
  });
  for (const [path, { inputs }] of Object.entries(metafile.outputs)) {
    const packages = Object.keys(inputs).flatMap(
      (input) => /node_modules\/([^/]+)/.exec(input)?.[1] ?? [],
    );
    for (const name of new Set(packages)) await appendFile(path, await licenceOf(name));
  }
  // esbuild splits only ESM, so the CommonJS build is made from those files, one by one.
  await build({
    ...TO_COMMONJS,
    entryPoints: Object.keys(metafile.outputs),
    outdir: 'dist/cjs',
  });
  // An app's ESM bundle takes in the inspector's CommonJS files, and may have no `require` for Node's modules.
  for (const path of Object.keys(metafile.outputs).map((each) => each.replace('esm', 'cjs'))) {
    const code = await readFile(path, 'utf8');
    await writeFile(
      path,
      code.replace(/require(\("node:[\w/]+"\))/g, '(process.getBuiltinModule?.$1 ?? $&)'),
    );
  }
  await build({
    ...TO_COMMONJS,
    entryPoints: ['src/sinks/support/peers.cts'],
    outfile: 'dist/cjs/sinks/support/peers.cjs',
    // Vite's dev server runs it as ESM, where it must export nothing rather than throw.
    banner: { js: "if (typeof module === 'object') {" },
    footer: { js: '}' },
  });
  // Only CommonJS can be preloaded by both flags, and load the rest in the middle of a `listen`.
  await build({
    ...TO_COMMONJS,
    entryPoints: ['src/register/index.ts', 'src/check/preload.ts'],
    outdir: 'dist/cjs',
    bundle: true,
    define,
    plugins: [publicEntries],
  });
  await writeFile('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  await chmod(bin.reqstats, 0o755);
}

async function declare() {
  const tsc = [resolve('typescript/bin/tsc'), '-p', 'tsconfig.types.json'];
  await promisify(execFile)(process.execPath, tsc).catch((error) => {
    console.error(error.stdout);
    process.exit(1);
  });
}

/**
 * Both builds share the CommonJS declarations, since two would type `req.metrics` twice and clash.
 * Only those that an entry point reaches are kept.
 */
async function arrangeDeclarations() {
  const reached = new Set([join(exports['./register'].types)]);
  for (const { import: esm, require: cjs } of entries) {
    await writeFile(
      esm.types,
      `export * from '${posix.relative(posix.dirname(esm.types), cjs.default)}';\n`,
    );
    reached.add(join(esm.types));
  }
  for (const path of reached) {
    for (const [, name] of (await readFile(path, 'utf8')).matchAll(/["'](\.[^"']*)\.js["']/g)) {
      reached.add(join(dirname(path), `${name}.d.ts`));
    }
  }
  for (const name of await readdir('dist', { recursive: true })) {
    if (/\.d\.c?ts$/.test(name) && !reached.has(join('dist', name))) await rm(join('dist', name));
  }
}

await writeNativeMonitoring();
await rm('dist', { recursive: true, force: true });
if (process.argv.includes('--no-types')) await bundle();
else await Promise.all([bundle(), declare()]).then(arrangeDeclarations);
