// What has to be done as the process or thread ends, whichever way it does.

import { oneInVersion } from '../../support/version-state.js';

/** The longest that reqstats puts off the end, and only while a back end does not answer. */
export const EXIT_TIMEOUT_MS = 1000;

interface ExitTask {
  /** Runs first where the event loop still turns, which is only before an unhandled signal. */
  prepare?(): Promise<unknown>;
  /** Starts what needs no event loop. The function that it returns blocks until that is done. */
  start(): () => void;
}

const tasks = oneInVersion('exitTasks', () => new Map<string, ExitTask>());

/** Of two tasks with one name, which two builds may add, the first stays. */
export function atExit(name: string, task: ExitTask): void {
  if (tasks.size === 0) process.on('exit', runExitTasks);
  if (!tasks.has(name)) tasks.set(name, task);
}

export async function prepareExit(): Promise<void> {
  await Promise.allSettled([...tasks.values()].map((task) => task.prepare?.()));
}

export function runExitTasks(): void {
  for (const finish of [...tasks.values()].map((task) => task.start())) finish();
}
