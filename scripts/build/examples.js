// Node 20 runs no TypeScript, so each example gets its JavaScript beside it.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

await build({
  entryPoints: sourcesIn('examples'),
  outdir: 'examples',
  target: 'node20',
  sourcemap: 'inline',
});

/** An example may have installed packages, among them a link back to this repository. */
function sourcesIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : sourcesIn(path);
    return entry.name.endsWith('.ts') ? [path] : [];
  });
}
