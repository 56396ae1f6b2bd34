// Starts the Express example with the inspector, and sends it a few requests a second for ten
// minutes. /api/reports/sales is slow, and /api/orders makes N+1 queries.
import { setTimeout as sleep } from 'node:timers/promises';

const TICK_MS = 200;
const TICKS = 3000;
const MIX = [
  [0.45, 'GET', '/api/products/1'],
  [0.3, 'GET', '/api/products/2'],
  [0.05, 'GET', '/api/products/99'],
  [0.3, 'GET', '/api/orders'],
  [0.2, 'GET', '/api/reports/sales'],
  [0.04, 'POST', '/api/checkout'],
];

process.env.METRICS_SINK = 'inspector:';
process.env.PORT ??= '3000';
await import('./express/server.js');

for (let tick = 0; tick < TICKS; tick++) {
  await sleep(TICK_MS);
  const sent = MIX.filter(([chance]) => Math.random() < chance).map(async ([, method, path]) => {
    const response = await fetch(`http://127.0.0.1:${process.env.PORT}${path}`, { method });
    await response.text();
  });
  // A request fails only once the server has been stopped.
  if ((await Promise.allSettled(sent)).some(({ status }) => status === 'rejected')) break;
}
