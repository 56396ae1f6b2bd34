// A signal that nobody handles ends a process with no `exit` event. reqstats adds no listener for one, since
// apps act on the listeners that they see. It has Node catch the signal, and if no listener hears it, raises
// it again once the last numbers have left.

import { node } from '../../support/node.js';
import { patch } from '../../support/patch.js';
import { oneInVersion } from '../../support/version-state.js';
import { prepareExit, runExitTasks, startFlushes } from './tasks.js';

const SIGNALS: readonly NodeJS.Signals[] = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];
/** An unhandled signal does not end the first process of a container. */
const SURVIVES = process.pid === 1;

/** Node's own listeners of `newListener` and `removeListener`. The second does nothing while the app listens. */
type Switch = (signal: NodeJS.Signals) => void;

let isStopping = false;

export function catchSignals(): void {
  oneInVersion('signals', () => {
    // A caught signal that did not reach us would be swallowed. So a Node that works otherwise is left alone.
    const start = switchOf('newListener', /onsignal = FunctionPrototypeBind\(process\.emit,/);
    const stop = switchOf('removeListener', /^function stopListeningIfSignal\(/);
    // Windows cannot raise a signal again.
    if (start && stop && process.platform !== 'win32') useSwitches(start, stop);
    return true;
  });
}

function switchOf(event: string, source: RegExp): Switch | undefined {
  const listeners = (process as NodeJS.EventEmitter).listeners(event) as Switch[];
  return listeners.find((each) => source.test(String(each)));
}

/** Unlike `listenerCount`, `rawListeners` shows the listener that tsx hides. */
function isUnheard(signal: NodeJS.Signals): boolean {
  return process.rawListeners(signal).length === 0;
}

function useSwitches(start: Switch, stop: Switch): void {
  function catchSignal(signal: NodeJS.Signals): void {
    if (isStopping || !isUnheard(signal)) return;
    const { emit: before } = process;
    // Node keeps the `emit` of this moment for as long as it catches the signal.
    const undo = patch(
      process,
      'emit',
      (emit, self, args) => emit.apply(self, args) || end(signal),
    );
    if (process.emit !== before) start(signal);
    undo();
  }

  function end(signal: NodeJS.Signals): void {
    if (SURVIVES) return void startFlushes();
    // A second signal ends the process at once.
    isStopping = true;
    for (const each of SIGNALS.filter(isUnheard)) stop(each);
    void prepareExit().then(() => process.removeAllListeners(signal).kill(process.pid, signal));
  }

  // Node lets go of a signal as its last listener leaves.
  process.on('removeListener', (name) => {
    if (SIGNALS.includes(name as NodeJS.Signals)) process.nextTick(catchSignal, name);
  });
  // A process that raises an unhandled signal itself expects to end within that call. Each copy of `kill` calls this.
  patch(process, '_kill', (kill, self, args) => {
    const [pid, number] = args;
    const signal = SIGNALS.find((each) => node.os.constants.signals[each] === number);
    const isOwn = [process.pid, -process.pid, 0].includes(Number(pid));
    if (signal && isOwn && process.listenerCount(signal) === 0) {
      if (SURVIVES) startFlushes();
      else {
        if (isUnheard(signal)) stop(signal);
        runExitTasks();
        restoreTerminal();
      }
    }
    return kill.apply(self, args);
  });
  for (const signal of SIGNALS) catchSignal(signal);
}

/** Node does this in its own handler, which catching a signal has replaced. */
function restoreTerminal(): void {
  try {
    if (node.tty.isatty(0) && process.stdin.isRaw) process.stdin.setRawMode(false);
  } catch {
    // The terminal has gone, as after SIGHUP.
  }
}
