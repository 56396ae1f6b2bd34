// A terminal, systemd and `kill -- -PGID` signal the whole process group, so the command has the signal
// already, and many apps take a second one as "stop at once". Node cannot tell how a signal was addressed.
// So a witness waits in the group: if it dies too, the signal went to all.

import { type ChildProcess, spawn } from 'node:child_process';
import { performance } from 'node:perf_hooks';

const SIGNALS: readonly NodeJS.Signals[] = [
  'SIGTERM',
  'SIGINT',
  'SIGHUP',
  'SIGQUIT',
  'SIGUSR1',
  'SIGUSR2',
];
/** How far apart our signal and the witness' death may be, and still have one cause. */
const WINDOW_MS = 50;

/** Passes on each signal that only this process gets. `target` gives the command once it runs. */
export function relaySignals(target: () => ChildProcess | undefined): void {
  let diedAt = -Infinity;
  function witness(command: string, args: string[]): void {
    // It reads a pipe from this process, and so ends with it.
    const env = { ...process.env, NODE_OPTIONS: '' };
    const child = spawn(command, args, { stdio: ['pipe', 'ignore', 'ignore'], env });
    child.unref();
    child.on('error', () => command === 'cat' && witness(process.execPath, ['-e', NODE_WITNESS]));
    child.on('exit', (_code, signal) => {
      diedAt = performance.now();
      if (signal) witness(command, args);
    });
  }
  witness('cat', []);
  for (const signal of SIGNALS)
    process.on(signal, () => {
      const since = performance.now() - WINDOW_MS;
      // The turn after the timer lets the news of a death in first, should this process have been held up.
      setTimeout(() => setImmediate(() => diedAt < since && target()?.kill(signal)), WINDOW_MS);
    });
}

/** This stands in where there is no `cat`, as in a distroless image. */
const NODE_WITNESS =
  "process.stdin.resume(); process.on('SIGUSR1', () => process.kill(process.pid));";
