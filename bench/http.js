// The server's CPU time for a request over real HTTP. This process makes the load.
import {
  interleave,
  median,
  printTable,
  printVerdict,
  ratios,
  spawnWorker,
  spread,
} from './harness.js';
import { sendLoad } from './load.js';

const NAMES = ['bare', 'prom-client', 'reqstats', 'reqstats, ambient off'];
const PROCESSES = 3;
const WARM_ROUNDS = 12;
const ROUNDS = 15;
const REQUESTS = 1000;

async function cpuOfRequest({ ask, ready: port }) {
  let sent = 0;
  const before = await ask('cpu');
  await sendLoad({
    port,
    count: REQUESTS,
    connections: 16,
    next: () => ({ path: `/route${sent++ % 20}/${sent}` }),
  });
  return ((await ask('cpu')) - before) / REQUESTS;
}

export async function overHttp() {
  for (const framework of ['Express', 'Koa']) {
    const costs = NAMES.map(() => []);
    for (let i = 0; i < PROCESSES; i++) {
      const workers = await Promise.all(
        NAMES.map((name) => spawnWorker('http-worker.js', { name, framework })),
      );
      const results = await interleave(workers, WARM_ROUNDS + ROUNDS, cpuOfRequest);
      for (const [j, worker] of workers.entries()) {
        costs[j].push(...results[j].slice(WARM_ROUNDS));
        await worker.ask('check');
        worker.stop();
      }
    }
    const shares = costs.map((each) => ratios(each, costs[1]));
    printTable(
      `2. Server CPU time for a request, on ${framework}`,
      ['contender', 'µs', '/ prom-client'],
      NAMES.map((name, i) => [name, spread(costs[i], 1), spread(shares[i])]),
    );
    for (const i of [2, 3]) printVerdict(`${NAMES[i]} / prom-client`, median(shares[i]), 1);
  }
}
