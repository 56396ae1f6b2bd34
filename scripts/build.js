// Builds dist/esm and dist/cjs: a bundle for each entry point, the chunks that they share, and types.
// With --no-types it only bundles.
import { execFile } from 'node:child_process';
import { chmod, mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join, posix, relative } from 'node:path';
import { promisify } from 'node:util';
import { build, transform } from 'esbuild';
import { writeNativeMonitoring } from './native-monitoring.js';

const { resolve } = createRequire(import.meta.url);
const { exports, bin } = JSON.parse(await readFile('package.json', 'utf8'));
const entries = Object.values(exports).filter((entry) => entry.import);
const PAGE = 'src/sinks/inspector/page';
const PEERS = 'src/sinks/support/peers.cts';

async function write(path, text) {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, text);
}

async function licenceOf(name) {
  const text = await readFile(join('node_modules', name, 'LICENSE'), 'utf8');
  return `/*! Includes ${name}.\n${text}*/\n`;
}

async function bundlePage(entry, banner = {}) {
  const options = { bundle: true, minify: true, format: 'esm', target: 'es2022', write: false };
  const { outputFiles } = await build({ ...options, entryPoints: [join(PAGE, entry)], banner });
  return outputFiles[0].text;
}

const ownFiles = {
  name: 'own files',
  setup({ onResolve, onLoad }) {
    // It stays a CommonJS file, which sits beside the chunks and the sinks' entry point.
    onResolve({ filter: /\/peers\.cjs$/ }, () => ({ path: '../sinks/peers.cjs', external: true }));
    onResolve({ filter: /^\.\/assets\.js$/ }, () => ({
      path: 'inspector-page',
      namespace: 'page',
    }));
    onLoad({ filter: /./, namespace: 'page' }, async () => ({
      contents: Object.entries({
        html: await readFile(join(PAGE, 'index.html'), 'utf8'),
        script: await bundlePage('app.tsx', { js: await licenceOf('preact') }),
        styles: await bundlePage('app.css'),
      })
        .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};\n`)
        .join(''),
    }));
  },
};

/** Not minified, so that a stack trace has real names. The CommonJS build has the same chunks. */
async function bundle() {
  const sourceOf = (path) => path.replace(/^(\.\/)?dist\/esm/, 'src').replace(/js$/, 'ts');
  const { outputFiles } = await build({
    entryPoints: [...entries.map((entry) => entry.import.default), bin.reqstats].map(sourceOf),
    outbase: 'src',
    outdir: 'dist/esm',
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    write: false,
    plugins: [ownFiles],
  });
  const toCommonJs = {
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    supported: { 'dynamic-import': false },
  };
  for (const file of outputFiles) {
    const path = relative('dist/esm', file.path);
    const text =
      (file.text.includes('// node_modules/pbf/') ? await licenceOf('pbf') : '') + file.text;
    await write(join('dist/esm', path), text);
    if (dirname(path) !== 'cli')
      await write(join('dist/cjs', path), (await transform(text, toCommonJs)).code);
  }
  const peers = await transform(await readFile(PEERS, 'utf8'), { ...toCommonJs, loader: 'ts' });
  for (const format of ['esm', 'cjs']) await write(`dist/${format}/sinks/peers.cjs`, peers.code);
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
