// The longest pause of a server with 500 routes at full traffic, while the inspector shows each view.
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, send } from '../test/support/common.js';
import { printTable, spawnWorker } from './harness.js';
import { sendLoad } from './load.js';

const REQUESTS = 40_000;
/** Four times as often as the page asks. */
const POLL_MS = 250;
/** The inspector itself calls a longer turn a block. A turn includes the requests of 16 connections. */
const MAX_PAUSE_MS = 50;
const VIEWS = {
  closed: undefined,
  problems: 'name=problems',
  routes: 'name=routes',
  'routes, last 15 minutes': 'name=routes&period=quarter',
  'one route': 'name=route&of=GET+/route1',
  failures: 'name=failures',
  timers: 'name=timers&period=minute',
  search: 'name=search&of=nothing',
  'event loop, measuring': 'name=loop',
};

export async function inspector() {
  await pausesOf('in the process', false);
  await pausesOf('under reqstats run', true);
}

async function pausesOf(where, isUnderRun) {
  const pagePort = await freePort();
  const {
    ask,
    ready: port,
    stop,
  } = await spawnWorker('inspector-worker.js', { isUnderRun, pagePort });
  const call = async (path, method) => {
    const url = `http://127.0.0.1:${pagePort}/_reqstats/${path}`;
    const { status } = await send(url, { method, headers: { authorization: 'Bearer t' } });
    if (status !== 200) throw new Error(`${path} gave ${status}.`);
  };
  let sent = 0;
  const load = () =>
    sendLoad({
      port,
      count: REQUESTS,
      connections: 16,
      next: () => ({ path: `/route${sent++ % 500}` }),
    });
  await load();
  const rows = [];
  for (const [name, query] of Object.entries(VIEWS)) {
    if (query === 'name=loop') await call('measure?seconds=60', 'POST');
    const before = await ask('start');
    let isLoaded = true;
    const loading = load().then(() => {
      isLoaded = false;
    });
    for (; query && isLoaded; await sleep(POLL_MS)) await call(`view.json?${query}`);
    await loading;
    const { pauseMs, cpu } = await ask('end');
    if (pauseMs > MAX_PAUSE_MS) process.exitCode = 1;
    rows.push([name, pauseMs.toFixed(0), ((cpu - before) / REQUESTS).toFixed(0)]);
  }
  stop();
  printTable(
    `The inspector ${where}, at full traffic: at most ${MAX_PAUSE_MS} ms`,
    ['view', 'longest pause, ms', 'µs a request'],
    rows,
  );
}
