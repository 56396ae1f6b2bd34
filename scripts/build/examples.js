// Node 20 runs no TypeScript, so each example gets its JavaScript beside it.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const names = readdirSync('examples', { recursive: true }).filter((name) => name.endsWith('.ts'));
await build({
  entryPoints: names.map((name) => join('examples', name)),
  outdir: 'examples',
  target: 'node20',
  sourcemap: 'inline',
});
