// npm run bench [-- part …]. docs/performance.md explains each part.
import { cpus } from 'node:os';
import { calls } from './calls.js';
import { overHttp } from './http.js';
import { limits } from './limits.js';
import { compare, scale } from './requests.js';
import { scrape } from './scrape.js';

const PARTS = { compare, http: overHttp, calls, scrape, scale, limits };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!chosen.every((name) => Object.hasOwn(PARTS, name))) {
  throw new Error(`The parts are: ${Object.keys(PARTS).join(', ')}.`);
}

console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}`);
console.log('Each figure is a median, with the middle half of the rounds in brackets.');
for (const name of chosen) await PARTS[name]();
