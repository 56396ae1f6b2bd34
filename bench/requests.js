// What a request costs with no network: beside the peers, and as routes and measurements grow.
import { CONTENDERS } from './contenders.js';
import {
  interleave,
  median,
  printTable,
  printVerdict,
  ratios,
  spawnWorker,
  spread,
} from './harness.js';

const PROCESSES = 3;
const WARM_ROUNDS = 20;
const ROUNDS = 30;
const REQUESTS = 5000;

/** For each case, the µs that it added to the bare middleware in each round. */
async function addedCosts(cases) {
  const added = cases.map(() => []);
  // The compiler's choices differ from one process to the next, so each case gets several.
  for (let i = 0; i < PROCESSES; i++) {
    const workers = [];
    for (const each of [{ name: 'bare' }, ...cases]) {
      workers.push({
        ...(await spawnWorker('request-worker.js', each)),
        requests: (REQUESTS * 5) / (each.measurements ?? 5),
      });
    }
    const [bare, ...results] = await interleave(
      workers,
      WARM_ROUNDS + ROUNDS,
      ({ ask, requests }) => ask('run', requests),
    );
    for (const [j, costs] of results.entries())
      added[j].push(...costs.map((cost, round) => cost - bare[round]).slice(WARM_ROUNDS));
    for (const worker of workers) {
      await worker.ask('check');
      worker.stop();
    }
  }
  return added;
}

export async function compare() {
  const names = Object.keys(CONTENDERS).filter((name) => name !== 'bare');
  const added = await addedCosts(names.map((name) => ({ name })));
  const [own, promClient, platformatic, bundle] = [
    'reqstats',
    'prom-client',
    '@platformatic/prom-client',
    'express-prom-bundle',
  ].map((name) => added[names.indexOf(name)]);
  const rows = names.map((name, i) => [
    name,
    spread(added[i]),
    spread(ratios(added[i], promClient)),
  ]);
  printTable('1. Cost added to a request', ['contender', 'µs', '/ prom-client'], rows);
  const cheapest = median(promClient) < median(platformatic) ? promClient : platformatic;
  printVerdict('reqstats / the cheapest hand-written peer', median(ratios(own, cheapest)), 0.5);
  printVerdict('reqstats / express-prom-bundle', median(ratios(own, bundle)), 0.25);
}

export async function scale() {
  const sizes = [
    [20, 5],
    [200, 5],
    [20, 50],
    [20, 500],
  ];
  const peers = [20, 200].map((routes) => ({ name: 'prom-client', routes }));
  const cases = [
    ...sizes.map(([routes, measurements]) => ({ name: 'reqstats', routes, measurements })),
    ...peers,
  ];
  const added = await addedCosts(cases);
  printTable(
    '5. Growth',
    ['contender', 'routes', 'measurements', 'µs'],
    cases.map(({ name, routes, measurements = 5 }, i) => [
      name,
      routes,
      measurements,
      spread(added[i]),
    ]),
  );
  const [, routes, fifty, fiveHundred] = added.map((costs) => median(ratios(costs, added[0])));
  printVerdict('200 routes / 20 routes', routes, 1.25);
  printVerdict('50 measurements / 5', fifty, 10);
  printVerdict('500 measurements / 5', fiveHundred, 100);
}
