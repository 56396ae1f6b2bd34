// Builds dist/esm and dist/cjs: a bundle for each entry point, the chunks that they share, and types.
// With --no-types it only bundles.
import { execFile } from 'node:child_process';
import { chmod, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join, posix, relative } from 'node:path';
import { promisify } from 'node:util';
import { build, transform } from 'esbuild';
import './examples.js';
import { CORE, write } from './files.js';
import { laterSinks } from './later-sinks.js';
import { writeNativeMonitoring } from './native-monitoring.js';

const { resolve } = createRequire(import.meta.url);
const { exports, bin } = JSON.parse(await readFile('package.json', 'utf8'));
const entries = Object.values(exports).filter((entry) => entry.import);
const PEERS = 'src/sinks/support/peers.cts';
const TO_COMMONJS = { format: 'cjs', platform: 'node', target: 'node20' };

/**
 * Each file costs about a millisecond to load, and esbuild makes a chunk for each set of entry points
 * that share code. Once they all import the whole core, that is one chunk.
 */
function oneCore(entryPoints) {
  const core = CORE.map((path) => `import ${JSON.stringify(path)};`).join('');
  return {
    name: 'one core',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /\/peers\.cjs$/ }, () => ({
        path: '../../cjs/sinks/peers.cjs',
        external: true,
      }));
      onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        if (!entryPoints.includes(relative('.', path))) return undefined;
        return { contents: (await readFile(path, 'utf8')) + core, loader: 'ts' };
      });
    },
  };
}

/** Not minified, so that a stack trace has real names. The CommonJS build has the same chunks. */
async function bundle() {
  const sourceOf = (path) => path.replace(/^(\.\/)?dist\/esm/, 'src').replace(/js$/, 'ts');
  const entryPoints = [...entries.map((entry) => entry.import.default), bin.reqstats].map(sourceOf);
  const { outputFiles } = await build({
    entryPoints,
    outbase: 'src',
    outdir: 'dist/esm',
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    write: false,
    plugins: [oneCore(entryPoints), await laterSinks()],
  });
  for (const { path: whole, text } of outputFiles) {
    const path = relative('dist/esm', whole);
    await write(join('dist/esm', path), text);
    if (dirname(path) !== 'cli')
      await write(join('dist/cjs', path), (await transform(text, TO_COMMONJS)).code);
  }
  const peers = await transform(await readFile(PEERS, 'utf8'), { ...TO_COMMONJS, loader: 'ts' });
  await write('dist/cjs/sinks/peers.cjs', peers.code);
  await write('dist/cjs/package.json', '{ "type": "commonjs" }\n');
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
  const reached = new Set();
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
