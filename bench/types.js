// What a list of 500 metrics adds to the time that tsc takes on the Express example.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { appFolder } from '../test/support/preload.js';
import { interleave, median, printTable, ratios, spread } from './harness.js';

const ROUNDS = 11;
const TYPES = ['counter', 'gauge', 'observation', 'timer'];
const FLAGS =
  '--strict --noEmit --skipLibCheck --target es2022 --module nodenext --types node'.split(' ');
const read = (name) => readFileSync(new URL(`../examples/${name}`, import.meta.url), 'utf8');

export async function types() {
  const cleanUps = [];
  const more = Array.from(
    { length: 500 },
    (_, i) => `'area${i}.event': { type: '${TYPES[i % 4]}'; labels: { kind${i}: 'a' | 'b' } };`,
  );
  const lists = [
    read('metrics.ts').replace(/declare module.*/s, ''),
    read('metrics.ts').replace('interface Metrics {', `$& ${more.join('\n')}`),
  ];
  const folders = lists.map((list) =>
    appFolder({ after: (cleanUp) => cleanUps.push(cleanUp) }, 'test/metrics', {
      'metrics.ts': list,
      'shop.ts': read('shop.ts'),
      'express/server.ts': read('express/server.ts'),
    }),
  );
  const [unlisted, listed] = await interleave(folders, ROUNDS, (cwd) => {
    const start = performance.now();
    execFileSync(
      process.execPath,
      ['../../../node_modules/typescript/bin/tsc', ...FLAGS, 'express/server.ts'],
      { cwd },
    );
    return performance.now() - start;
  });
  printTable(
    'tsc on the example',
    ['ms with no list', 'ms with 500 more metrics', 'ratio'],
    [[median(unlisted).toFixed(0), median(listed).toFixed(0), spread(ratios(listed, unlisted))]],
  );
  for (const cleanUp of cleanUps) cleanUp();
}
