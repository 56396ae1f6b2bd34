// Builds dist/esm and dist/cjs, each with types and the inspector's page.
import { execFile } from 'node:child_process';
import { chmod, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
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
await chmod('dist/esm/cli/main.js', 0o755);
