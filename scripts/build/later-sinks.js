// A sink's code is read only when it is chosen. `createSink` cannot wait for `import()`, and Node 20
// cannot `require()` a module, so each sink is a CommonJS file that both builds share. That file is
// one function, which is handed what it uses of the caller's core, and so requires only its peers.
// It is reached by a literal `require()`, which bundlers follow.
import { readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { build } from 'esbuild';
import { isCore, licenceOf, write } from './files.js';
import { inspectorPage } from './inspector-page.js';

const SINKS = 'csv inspector otel otlp prometheus stackdriver statsd summary zipkin'.split(' ');
const FOLDER = 'dist/cjs/sinks';
const EXPORTED = /^export (?:async |abstract )?(?:const|function|class)\*? (\w+)/gm;
/** Outside the bundle, where esbuild would turn it into a call that no bundler follows. */
const PEERS = "const peers = () => require('./peers.cjs');\n";
const quote = JSON.stringify;

const exportsOf = (path) =>
  [...readFileSync(path, 'utf8').matchAll(EXPORTED)].map(([, name]) => name);

const borrowedCore = {
  name: 'borrowed core',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /\/peers\.cjs$/ }, () => ({ path: 'peers', namespace: 'peers' }));
    onLoad({ filter: /./, namespace: 'peers' }, () => ({ contents: 'module.exports = peers();' }));
    onResolve({ filter: /^node:/ }, ({ path }) => ({ path, namespace: 'builtin' }));
    onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = loadBuiltin(${quote(path)});`,
    }));
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      if (!isCore(path)) return undefined;
      const lines = exportsOf(path).map(
        (name) =>
          `export const ${name} = /* @__PURE__ */ borrow(${quote(`${relative('src', path)} ${name}`)});`,
      );
      return { contents: lines.join('\n') };
    });
  },
};

/** Returns the file and name of each thing that the sink borrows. */
async function bundleSink(name) {
  const { outputFiles } = await build({
    entryPoints: [`src/sinks/${name}/index.ts`],
    bundle: true,
    format: 'iife',
    globalName: 'sink',
    platform: 'node',
    target: 'node20',
    write: false,
    plugins: [inspectorPage, borrowedCore],
  });
  const { text } = outputFiles[0];
  const licence = text.includes('// node_modules/pbf/') ? await licenceOf('pbf') : '';
  await write(
    `${FOLDER}/${name}.cjs`,
    `${licence}${PEERS}module.exports = (borrow, loadBuiltin) => {\n${text}return sink;\n};\n`,
  );
  return new Set([...text.matchAll(/\bborrow\("(.+?)"\)/g)].map(([, key]) => key));
}

/** Stands for a sink's module, all of whose exports are functions. */
function standIn(name, path, borrowed) {
  const imports = [...borrowed].map((key, i) => {
    const [file, exported] = key.split(' ');
    return `import { ${exported} as b${i} } from ${quote(resolve('src', file))};`;
  });
  const members = exportsOf(path).map(
    (member) => `export function ${member}(...args) { return load().${member}(...args); }`,
  );
  return `${imports.join('\n')}
    import { loadBuiltin } from ${quote(resolve('src/support/node.ts'))};
    import sinks from 'later-sinks';
    let loaded;
    function load() {
      const core = { ${[...borrowed].map((key, i) => `${quote(key)}: b${i}`).join()} };
      return (loaded ??= sinks.${name}()((key) => core[key], loadBuiltin));
    }
    ${members.join('\n')}`;
}

/** Builds the sinks' files, and returns the plugin that makes `reqstats/sinks` use them. */
export async function laterSinks() {
  const borrowed = Object.fromEntries(
    await Promise.all(SINKS.map(async (name) => [name, await bundleSink(name)])),
  );
  const loaders = SINKS.map((name) => `exports.${name} = () => require('./${name}.cjs');\n`);
  await write(`${FOLDER}/later.cjs`, loaders.join(''));
  return {
    name: 'later sinks',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^later-sinks$/ }, () => ({
        path: '../../cjs/sinks/later.cjs',
        external: true,
      }));
      onLoad({ filter: /index\.ts$/ }, ({ path }) => {
        const name = relative('src/sinks', dirname(path));
        return SINKS.includes(name) ? { contents: standIn(name, path, borrowed[name]) } : undefined;
      });
    },
  };
}
