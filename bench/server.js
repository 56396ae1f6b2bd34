// A whole server's CPU time for a request over real HTTP. This process makes the load.
import { startPostgres } from '../test/support/servers.js';
import { interleave, median, printTable, range, spawnWorker } from './harness.js';
import { sendLoad } from './load.js';

const BASE = 'prom-client';
const USUAL = ['bare', 'floor', BASE, 'reqstats', 'reqstats, preloaded', 'reqstats, ambient off'];
const NAMES = {
  Express: [...USUAL, 'express-prom-bundle', 'OpenTelemetry'],
  Koa: [...USUAL, 'OpenTelemetry'],
  Fastify: [...USUAL, 'fastify-metrics'],
};
/** The compiler's choices differ from one process to the next, so each contender gets several. */
const PROCESSES = Number(process.env.PROCESSES ?? 7);
/** By then the compiler has settled. */
const WARM_REQUESTS = 30_000;
const TURNS = 60;
/** Short turns, so that all contenders meet the same spells of a busy machine. */
const REQUESTS = 500;

function load({ ready: port }, count = REQUESTS) {
  let sent = 0;
  const next = () => ({ path: `/route${sent++ % 20}/${sent}` });
  return sendLoad({ port, count, connections: 16, next });
}

/** In µs, of all threads, and with what a process does between its turns. */
async function costsOf(names, framework, database) {
  // A request with queries takes several times as long.
  const share = database ? 0.5 : 1;
  const workers = await Promise.all(
    names.map((name) =>
      spawnWorker('server-worker.js', {
        name,
        framework,
        database,
        isUnderRun: name.endsWith('under run'),
      }),
    ),
  );
  const cpu = () => Promise.all(workers.map(({ ask }) => ask('cpu')));
  await Promise.all(workers.map((worker) => load(worker, share * WARM_REQUESTS)));
  const before = await cpu();
  await interleave(workers, share * TURNS, load);
  const after = await cpu();
  for (const worker of workers) {
    await worker.ask('check');
    worker.stop();
  }
  return after.map((used, i) => (used - before[i]) / (share * TURNS * REQUESTS));
}

export function server() {
  return compare('a request', (framework) => NAMES[framework]);
}

/** The inspector in the app's process, and the one that `reqstats run` holds. Only the app's CPU counts. */
export function collector() {
  return compare('a request', () => [BASE, 'inspector', 'inspector, under run']);
}

/** A route that makes three timed queries to a real PostgreSQL, and answers with JSON. */
export async function realistic() {
  const cleanUps = [];
  const database = await startPostgres({ after: (cleanUp) => cleanUps.push(cleanUp) });
  await compare('a request with three queries', () => ['bare', BASE, 'reqstats'], database);
  for (const cleanUp of cleanUps) await cleanUp();
}

async function compare(what, namesOf, database) {
  for (const framework of process.env.FRAMEWORKS?.split(',') ?? Object.keys(NAMES)) {
    const names = process.env.CONTENDERS?.split(';') ?? namesOf(framework);
    const runs = [];
    for (let i = 0; i < PROCESSES; i++) runs.push(await costsOf(names, framework, database));
    printTable(
      `Server CPU time for ${what}, on ${framework}`,
      ['contender', 'µs', `/ ${BASE}`],
      names.map((name, i) => [
        name,
        median(runs.map((costs) => costs[i])).toFixed(1),
        range(runs.map((costs) => costs[i] / costs[names.indexOf(BASE)])),
      ]),
    );
  }
}
