// What has to be done as the process or thread ends, whichever way it does.

import { onNextTurn } from '../../support/clock.js';
import { patch } from '../../support/patch.js';
import { oneInVersion } from '../../support/version-state.js';

/** Node's exit code when a handler of uncaught exceptions throws. No `exit` event follows. */
const HANDLER_FAILED = 7;

interface ExitTask {
  /** Starts to send with the event loop, and says whether there was anything. The process may go on afterwards. */
  flush?(): boolean;
  /** Runs before an unhandled signal ends the process, while the event loop still turns. */
  prepare?(): Promise<unknown>;
  /** Starts what needs no event loop. The function that it returns blocks until that is done. It may run again. */
  start(): () => void;
}

const tasks = oneInVersion('exitTasks', () => new Map<string, ExitTask>());

/** Of two tasks with one name, which two builds may add, the first stays. */
export function atExit(name: string, task: ExitTask): void {
  if (tasks.size === 0) watchEnd();
  if (!tasks.has(name)) tasks.set(name, task);
}

export function startFlushes(): boolean {
  return [...tasks.values()].map((task) => task.flush?.()).includes(true);
}

export async function prepareExit(): Promise<void> {
  await Promise.allSettled([...tasks.values()].map((task) => task.prepare?.()));
}

export function runExitTasks(): void {
  for (const finish of [...tasks.values()].map((task) => task.start())) finish();
}

function watchEnd(): void {
  process.on('exit', runExitTasks);
  // A listener of `exit` that calls `process.exit()` keeps the later ones from running.
  patch(process, 'reallyExit', (exit, self, args) => {
    runExitTasks();
    return exit.apply(self, args);
  });

  // A flush makes Node emit `beforeExit` once more, so the app's listeners do not get the event that starts it.
  let hasFlushed = false;
  const isAlone = (): boolean => process.listenerCount('beforeExit') === 1;
  function flushOnce(): boolean {
    if (hasFlushed || !startFlushes()) return false;
    hasFlushed = true;
    // Even a flush with nothing to wait for must lead to the next event.
    onNextTurn(() => {});
    return true;
  }
  // Bun does not call `process.emit`, and signal-exit may put back the one that it saw first.
  process.on('beforeExit', () => isAlone() && flushOnce());
  patch(process, 'emit', (emit, self, args) => {
    const [name, , origin] = args;
    if (name === 'beforeExit') {
      if (flushOnce()) return true;
      hasFlushed = isAlone();
    }
    const isFatal = name === 'uncaughtException' && origin !== undefined;
    let hasThrown = isFatal || name === 'exit';
    try {
      const isHeard = emit.apply(self, args);
      hasThrown = false;
      return isHeard;
    } finally {
      if (hasThrown && isFatal) process.exitCode = HANDLER_FAILED;
      if (hasThrown) runExitTasks();
    }
  });
}
