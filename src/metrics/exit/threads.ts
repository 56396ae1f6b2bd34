// Node stops a worker thread without a word to it. So a thread that holds numbers tells its parent, and the
// parent lets it send them before it ends the thread or ends itself.

import { performance } from 'node:perf_hooks';
import type { BroadcastChannel, Worker } from 'node:worker_threads';
import { exitTimeoutMs, sleep } from '../../support/clock.js';
import { node } from '../../support/node.js';
import { patch } from '../../support/patch.js';
import { inRootScope } from '../../support/root-scope.js';
import { keyInVersion, oneInVersion } from '../../support/version-state.js';
import { metricsError, printOnce } from '../model/errors.js';
import { catchSignals } from './signals.js';
import { atExit, runExitTasks } from './tasks.js';

/** A thread gets a little longer than its sinks do, so that it can report their loss. */
const answerMs = (): number => exitTimeoutMs() + 250;
const POLL_MS = 5;
const DONE = 1;

/** The child threads that hold numbers. Each sets its `state` to `DONE` once they have left. */
const holders = new Map<Worker, { channel: BroadcastChannel; state: Int32Array }>();

/** From now on, an end that comes from outside this thread lets its exit tasks run. */
export function expectEnd(): void {
  const { isMainThread, threadId } = node.threads;
  if (isMainThread) return catchSignals();
  oneInVersion('parentChannel', () => {
    const state = new Int32Array(new SharedArrayBuffer(4));
    const tellDone = (): void => {
      Atomics.store(state, 0, DONE);
      Atomics.notify(state, 0);
    };
    const channel = channelOf(threadId, () => {
      runExitTasks();
      tellDone();
      // What the thread served from here on would not be counted. The parent's stop ends this wait.
      Atomics.wait(state, 0, DONE, answerMs());
    });
    process.on('exit', tellDone);
    channel.postMessage(state);
    return channel;
  });
}

/** Looks after the threads that this one starts. It costs nothing until there is one. */
export function watchThreads(): void {
  oneInVersion('threads', () => process.on('worker', watchThread));
}

function watchThread(worker: Worker): void {
  const channel = channelOf(worker.threadId, (state) => {
    if (worker.threadId < 0) return;
    holders.set(worker, { channel, state });
    atExit('threads', { start: askAll });
    expectEnd();
    patch(worker, 'terminate', async (terminate, self, args) => {
      const isDone = ask(worker);
      while (!isDone(0)) await sleep(POLL_MS);
      return terminate.apply(self, args);
    });
  });
  worker.once('exit', () => {
    holders.delete(worker);
    channel.close();
  });
}

function askAll(): () => void {
  const asked = [...holders.keys()].map(ask);
  return () => {
    for (const isDone of asked) while (!isDone(POLL_MS));
  };
}

/** Asks a thread to send its numbers. The result blocks for at most `ms`, and says whether the wait is over. */
function ask(worker: Worker): (ms: number) => boolean {
  const holder = holders.get(worker);
  const until = performance.now() + answerMs();
  holder?.channel.postMessage(null);
  return (ms) => {
    if (!holder || Atomics.wait(holder.state, 0, 0, ms) !== 'timed-out') return true;
    if (performance.now() < until) return false;
    holders.delete(worker);
    const message =
      'A worker thread did not answer as it was stopped, so what it recorded since its last export ' +
      'is lost. Await close(sink) in the thread first.';
    printOnce(metricsError('SINK_FAILED', message));
    return true;
  };
}

function channelOf(threadId: number, onMessage: (state: Int32Array) => void): BroadcastChannel {
  const name = keyInVersion(`thread${threadId}`).description as string;
  const channel = inRootScope(() => new node.threads.BroadcastChannel(name));
  channel.onmessage = (event) => onMessage((event as { data: Int32Array }).data);
  channel.unref();
  return channel;
}
