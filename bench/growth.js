// What a request costs with no network, as routes and measurements grow tenfold.
import { interleave, median, printTable, ratios, spawnWorker, spread } from './harness.js';

const PROCESSES = 3;
const WARM_ROUNDS = 20;
const ROUNDS = 30;
const MEASUREMENTS_A_ROUND = 25_000;
const SIZES = [
  [20, 5],
  [200, 5],
  [20, 50],
  [20, 500],
];

export async function growth() {
  const cases = SIZES.map(([routes, measurements]) => ({ name: 'reqstats', routes, measurements }));
  const added = cases.map(() => []);
  for (let i = 0; i < PROCESSES; i++) {
    const workers = [];
    for (const each of [{ name: 'bare' }, ...cases]) {
      const requests = MEASUREMENTS_A_ROUND / (each.measurements ?? 5);
      workers.push({ ...(await spawnWorker('growth-worker.js', each)), requests });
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
  printTable(
    'Growth of the cost that is added to a request',
    ['routes', 'measurements', 'µs', '/ the first'],
    SIZES.map((size, i) => [
      ...size,
      median(added[i]).toFixed(1),
      spread(ratios(added[i], added[0]), 1),
    ]),
  );
}
