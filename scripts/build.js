// Builds dist/esm and dist/cjs, each with types and the inspector's page.
import { execFile } from 'node:child_process';
import { chmod, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join, posix } from 'node:path';
import { promisify } from 'node:util';
import { build, transform } from 'esbuild';

const { resolve } = createRequire(import.meta.url);
const PAGE = 'src/sinks/inspector/page';

async function compile(project) {
  await promisify(execFile)(process.execPath, [resolve('typescript/bin/tsc'), '-p', project]).catch(
    (error) => {
      console.error(error.stdout);
      process.exit(1);
    },
  );
}

async function bundle(entry, banner = {}) {
  const options = { bundle: true, minify: true, format: 'esm', target: 'es2022', write: false };
  const { outputFiles } = await build({ ...options, entryPoints: [join(PAGE, entry)], banner });
  return outputFiles[0].text;
}

/**
 * Both builds share the CommonJS declarations, since two would type `req.metrics` twice and clash.
 * Only those that an entry point reaches are kept.
 */
async function arrangeDeclarations() {
  const { exports } = JSON.parse(await readFile('package.json', 'utf8'));
  const reached = new Set();
  for (const { import: esm, require: cjs } of Object.values(exports).filter(
    (entry) => entry.import,
  )) {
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

await rm('dist', { recursive: true, force: true });
await Promise.all([compile('tsconfig.json'), compile('tsconfig.cjs.json')]);

const licence = await readFile(join(dirname(resolve('preact/package.json')), 'LICENSE'), 'utf8');
const assets = {
  html: await readFile(join(PAGE, 'index.html'), 'utf8'),
  script: await bundle('app.tsx', { js: `/*! Includes Preact.\n${licence}*/` }),
  styles: await bundle('app.css'),
};
const source = Object.entries(assets)
  .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};\n`)
  .join('');
await writeFile('dist/esm/sinks/inspector/assets.js', source);
await writeFile(
  'dist/cjs/sinks/inspector/assets.js',
  (await transform(source, { format: 'cjs' })).code,
);
await writeFile('dist/cjs/package.json', '{ "type": "commonjs" }\n');
await arrangeDeclarations();
await chmod('dist/esm/cli/main.js', 0o755);
