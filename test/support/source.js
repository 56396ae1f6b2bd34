// For tables that test a pure rule in this process.
import { createRequire } from 'node:module';
import { buildSync } from 'esbuild';
import { ROOT } from './common.js';

const { version } = createRequire(import.meta.url)('../../package.json');

/** Gives the exports of these files below `src`. They share their state with the package, as a second build does. */
export function importSource(...files) {
  const { outputFiles } = buildSync({
    stdin: {
      contents: files.map((file) => `export * from './src/${file}.ts';`).join('\n'),
      resolveDir: ROOT,
    },
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'node',
    define: { VERSION: JSON.stringify(version) },
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}
