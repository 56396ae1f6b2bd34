import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { build } from 'esbuild';
import { licenceOf } from './licence.js';

const PAGE = 'src/inspector/page';

async function bundlePage(entry, banner = {}) {
  const options = { bundle: true, minify: true, format: 'esm', target: 'es2022', write: false };
  const { outputFiles } = await build({ ...options, entryPoints: [join(PAGE, entry)], banner });
  return outputFiles[0].text;
}

/** Makes the inspector's `assets.js` from its page. */
export const inspectorPage = {
  name: 'inspector page',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^\.\/assets\.js$/ }, () => ({
      path: 'inspector-page',
      namespace: 'page',
    }));
    onLoad({ filter: /./, namespace: 'page' }, async () => ({
      contents: Object.entries({
        html: await readFile(join(PAGE, 'index.html'), 'utf8'),
        script: await bundlePage('app.tsx', {
          js: (await licenceOf('preact')) + (await licenceOf('uplot')),
        }),
        styles: await bundlePage('app.css'),
      })
        .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};\n`)
        .join(''),
    }));
  },
};
