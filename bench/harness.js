import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { freePort } from '../test/support/common.js';
import { CLI } from '../test/support/preload.js';

/** Runs a module of this folder in a process of its own. `ask` calls a function that it `answers`. */
export async function spawnWorker(file, settings, execArgv = []) {
  const own = [fileURLToPath(new URL(file, import.meta.url)), JSON.stringify(settings)];
  const [path, ...args] = settings.isUnderRun ? [CLI, 'run', process.execPath, ...own] : own;
  // The tests' helpers start a server as they load, so the preload reads its sink before a worker could set it.
  const sink =
    settings.isUnderRun && `inspector://:${settings.pagePort ?? (await freePort())}?token=t`;
  const child = fork(path, args, {
    execArgv,
    env: { ...process.env, ...(sink && { METRICS_SINK: sink }) },
  });
  const died = (code) => assert.fail(`${file} ended with ${code}`);
  child.on('exit', died);
  process.once('exit', () => child.kill()).setMaxListeners(0);
  const reply = async () => (await once(child, 'message'))[0].result;
  return {
    ready: await reply(),
    ask: (name, argument) => child.send({ name, argument }) && reply(),
    stop: () => child.off('exit', died).kill(),
  };
}

export function settings() {
  return JSON.parse(process.argv[2]);
}

export function answers(functions, ready) {
  process.on('message', async ({ name, argument }) =>
    process.send({ result: await functions[name](argument) }),
  );
  process.on('disconnect', () => process.exit());
  process.send({ result: ready });
}

/** Each item's results, taken in turns that start one further on each round. */
export async function interleave(items, rounds, measure) {
  const results = items.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < items.length; turn++) {
      const i = (round + turn) % items.length;
      results[i].push(await measure(items[i]));
    }
  }
  return results;
}

export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.round(share * (values.length - 1))];
}

export const median = (values) => quantile(values, 0.5);

/** Round by round, so that a spell in which the whole machine is slow cancels out. */
export function ratios(values, bases) {
  return values.map((value, round) => value / bases[round]);
}

/** The median, and the middle half in brackets. */
export function spread(values, digits = 2) {
  const [low, middle, high] = [0.25, 0.5, 0.75].map((share) =>
    quantile(values, share).toFixed(digits),
  );
  return `${middle} (${low} to ${high})`;
}

export function printTable(title, header, rows) {
  const all = [header, ...rows].map((row) => row.map(String));
  const widths = header.map((_, i) => Math.max(...all.map((row) => row[i].length)));
  const lines = all.map((row) => `| ${row.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`);
  console.log(
    `\n${title}\n\n${lines.toSpliced(1, 0, lines[0].replace(/[^|]/g, '-')).join('\n')}\n`,
  );
}

/** The median, and the lowest and highest in brackets. */
export function range(values, digits = 2) {
  const [low, middle, high] = [0, 0.5, 1].map((share) => quantile(values, share).toFixed(digits));
  return `${middle} (${low} to ${high})`;
}
