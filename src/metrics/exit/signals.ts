// A signal that nobody handles ends a process with no `exit` event. So reqstats listens for one while the
// app does not, and raises it again once the last numbers have left. An app's own listeners are always alone.

import { node } from '../../support/node.js';
import { patch } from '../../support/patch.js';
import { OTHER_RUNTIME } from '../../support/runtime.js';
import { oneInVersion } from '../../support/version-state.js';
import { prepareExit, runExitTasks } from './tasks.js';

const SIGNALS: readonly NodeJS.Signals[] = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];

let isStopping = false;

export function listenForSignals(): void {
  // An unhandled signal does not end the first process of a container, and Windows cannot raise one again.
  if (process.pid === 1 || process.platform === 'win32' || OTHER_RUNTIME) return;
  oneInVersion('signals', () => {
    for (const event of ['newListener', 'removeListener'] as const)
      process.on(event as 'newListener', (name) => {
        if (SIGNALS.includes(name as NodeJS.Signals)) process.nextTick(fillGaps);
      });
    patch(process, 'kill', (kill, self, args) => {
      beforeKill(...(args as Parameters<typeof beforeKill>));
      return kill.apply(self, args);
    });
    fillGaps();
    return true;
  });
}

/** Listens for exactly those signals that have no other listener. */
function fillGaps(): void {
  for (const signal of SIGNALS) {
    const isWanted = !isStopping && !isHandled(signal);
    if (isWanted === process.listeners(signal).includes(stop)) continue;
    if (isWanted) process.on(signal, stop);
    else process.off(signal, stop);
  }
}

function isHandled(signal: NodeJS.Signals): boolean {
  return process.listeners(signal).some((listener) => listener !== stop);
}

function stop(signal: NodeJS.Signals, number?: number): void {
  // Only a real signal comes with its number. An event that the app emits itself ends nothing.
  if (number === undefined) return;
  // A second signal ends the process at once.
  isStopping = true;
  fillGaps();
  void prepareExit().then(() => process.kill(process.pid, signal));
}

/** A process that raises an unhandled signal itself expects to end within that call. */
function beforeKill(pid: number, given: string | number = 'SIGTERM'): void {
  if (![process.pid, -process.pid, 0].includes(pid)) return;
  const signal = SIGNALS.find((each) =>
    [each, node.os.constants.signals[each]].includes(given as never),
  );
  if (!signal || isHandled(signal)) return;
  process.off(signal, stop);
  runExitTasks();
}
