// The time to load a library and set it up, in a new process each time.
import { execFileSync } from 'node:child_process';
import { interleave, median, printTable, ratios, spread } from './harness.js';

const ROUNDS = 31;
const LOADERS = {
  module: (name) => `(await import('${name}'))`,
  commonjs: (name) => `require('${name}')`,
};
const withSink = (url) => (load) =>
  `${load('reqstats')}; ${load('reqstats/express')}.metrics(${load('reqstats/sinks')}.createSink('${url}'));`;
const CASES = {
  'prom-client': (load) => `new (${load('prom-client')}.Counter)({ name: 'n', help: 'n' });`,
  'reqstats, log:': withSink('log:'),
  'reqstats, prometheus:': withSink('prometheus:'),
};

export async function start() {
  for (const [format, load] of Object.entries(LOADERS)) {
    const times = await interleave(Object.values(CASES), ROUNDS, (source) => {
      // Every server loads node:http, so it is not counted.
      const script = `process.getBuiltinModule('node:http'); const start = performance.now(); ${source(load)} console.log(performance.now() - start);`;
      const cwd = new URL('..', import.meta.url);
      return Number(
        execFileSync(process.execPath, [`--input-type=${format}`, '-e', script], { cwd }),
      );
    });
    printTable(
      `Load time, as ${format}`,
      ['contender', 'ms', '/ prom-client'],
      Object.keys(CASES).map((name, i) => [
        name,
        median(times[i]).toFixed(1),
        spread(ratios(times[i], times[0])),
      ]),
    );
  }
}
