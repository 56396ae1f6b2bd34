// Small apps that are put together from the parts of real shutdown code, and the comparison of
// how each ends with and without reqstats.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import fc from 'fast-check';
import { readCsv } from './back-ends.js';
import { PATIENT, send, startNode, tempFolder } from './common.js';
import { otlpReceiver } from './otlp-receiver.js';
import { appFolder, CLI } from './preload.js';
import { DURATION } from './stopping.js';

const REQUESTS = 3;

/** Each kind of part has its choices, as source. `SIGNAL` is the signal that the test sends. */
const PARTS = {
  listens: {
    never: '',
    on: 'process.on(SIGNAL, shutDown);',
    once: 'process.once(SIGNAL, shutDown);',
    twice:
      "process.once(SIGNAL, shutDown); process.prependOnceListener(SIGNAL, () => say('first'));",
    later: 'later.push(() => process.once(SIGNAL, shutDown));',
    'later, if nobody does':
      'later.push(() => process.listenerCount(SIGNAL) === 0 && process.on(SIGNAL, shutDown));',
    'for a while': 'process.on(SIGNAL, shutDown); later.push(() => process.off(SIGNAL, shutDown));',
    'for exit too':
      "for (const name of ['exit', SIGNAL]) process.once(name, () => { say('both'); process.exit(2); });",
  },
  cleansUp: {
    no: '',
    'with a promise': 'await null;',
    'with a timer': 'await new Promise((resolve) => setTimeout(resolve, 5));',
    'by closing': 'await new Promise((resolve) => server.close(resolve));',
  },
  ends: {
    exits: 'process.exit(3);',
    'exits if alone': 'if (process.listenerCount(SIGNAL) === 0) process.exit(143); server.close();',
    closes: 'server.close(); process.exitCode = 4;',
    'raises it': 'process.off(SIGNAL, shutDown).kill(process.pid, SIGNAL);',
    'raises it by a copy': 'process.removeAllListeners(SIGNAL); kill(process.pid, SIGNAL);',
    throws: "setImmediate(() => { throw new Error('no'); });",
    rejects: "throw new Error('no');",
  },
  onExit: {
    nothing: '',
    says: "process.on('exit', (code) => say('exit ' + code));",
    'says later': "later.push(() => process.on('exit', (code) => say('exit ' + code)));",
    'changes the code': "process.on('exit', () => { process.exitCode = 5; });",
    exits: "process.on('exit', () => process.exit(6));",
    throws: "process.on('exit', () => { throw new Error('in exit'); });",
  },
  beforeExit: {
    nothing: '',
    says: "process.on('beforeExit', (code) => say('beforeExit ' + code));",
    'fails a second time':
      "let ends = 0; process.on('beforeExit', async () => { if (ends++) throw new Error('twice'); });",
    'works once':
      "later.push(() => process.once('beforeExit', () => setTimeout(() => say('worked'), 1)));",
  },
  uncaught: {
    nothing: '',
    exits: "process.on('uncaughtException', () => { say('caught'); process.exit(8); });",
    'throws again': "process.on('uncaughtException', (error) => { say('caught'); throw error; });",
  },
  /** A request may start the shutdown in place of a signal. */
  trigger: { SIGTERM: '', SIGINT: '', request: '' },
};

const sourceOf = (app) => `
  const { kill } = require('node:process');
  const say = (text) => require('node:fs').writeSync(1, 'app: ' + text + '\\n');
  const SIGNAL = '${app.trigger === 'SIGINT' ? 'SIGINT' : 'SIGTERM'}';
  const later = [];
  async function shutDown() {
    say('heard by ' + process.listenerCount(SIGNAL) + ' of ' + process.listeners(SIGNAL).length);
    ${PARTS.cleansUp[app.cleansUp]}
    ${PARTS.ends[app.ends]}
  }
  ${['listens', 'onExit', 'beforeExit', 'uncaught'].map((kind) => PARTS[kind][app[kind]]).join('\n')}
  const server = require('node:http').createServer((req, res) => {
    if (req.url === '/later') for (const step of later) step();
    if (req.url === '/end') req.socket.once('close', () => setImmediate(shutDown));
    res.end();
  }).listen(0, '127.0.0.1', () => say('port ' + server.address().port + ' of ' + process.pid + '.'));`;

/** Each gives the arguments of Node, the sink, and how many requests have arrived after the end. */
const SINKS = {
  async otlp(t) {
    const receiver = await otlpReceiver(t);
    return { sink: `otlp:${receiver.url}`, arrived: () => receiver.total(DURATION) };
  },
  summary: () => ({
    sink: 'summary:',
    arrived: (output) => Number(/GET \(unmatched\)\s+(\d+)/.exec(output)?.[1]),
  }),
  csv(t) {
    const path = join(tempFolder(t), 'rows.csv');
    return { sink: `csv:${path}`, arrived: () => readCsv(path).length };
  },
  check: () => ({
    command: [CLI, 'check', '--', process.execPath],
    arrived: (output) => Number(/judged 1 route, (\d+) requests/.exec(output)?.[1]),
  }),
};

/** Such an app raises a signal that it listens for as its loop runs empty. The guarantees state this limit. */
const hearsDuringFlush = ({ trigger, cleansUp, ends }) =>
  trigger === 'request' && cleansUp === 'by closing' && ends === 'raises it';

/** The variables SEED and APPS choose another sample, for a wider search. */
export function generateApps(count) {
  const choices = Object.entries({ ...PARTS, sink: SINKS }).map(([kind, parts]) => [
    kind,
    fc.noBias(fc.constantFrom(...Object.keys(parts))),
  ]);
  const { SEED = 47, APPS = count } = process.env;
  return fc.sample(
    fc.record(Object.fromEntries(choices)).filter((app) => !hearsDuringFlush(app)),
    {
      seed: Number(SEED),
      numRuns: Number(APPS),
    },
  );
}

/** `runner` has the arguments of Node that come before the app's file. */
async function endingOf(t, app, runner, { sink, command = [] } = {}) {
  const cwd = appFolder(t, 'test/cli', { 'app.cjs': sourceOf(app) });
  const NODE_OPTIONS = `${PATIENT.NODE_OPTIONS} ${sink ? '--require reqstats/register' : ''}`;
  const { child, printed, exited } = startNode(t, [...command, ...runner, 'app.cjs'], {
    cwd,
    env: { METRICS_SINK: sink, NODE_OPTIONS },
  });
  const [, port, pid] = await printed(/port (\d+) of (\d+)\.\n/);
  t.after(() => child.exitCode ?? child.signalCode ?? process.kill(Number(pid), 'SIGKILL'));
  for (const path of ['/', '/later', app.trigger === 'request' ? '/end' : '/'])
    await send(`http://127.0.0.1:${port}${path}`);
  // tsx would kill an app that does not answer a relayed signal within 30 ms, as on a busy machine.
  if (app.trigger !== 'request') process.kill(Number(pid), app.trigger);
  const { stdout, stderr } = await exited;
  const said = stdout.match(/^app: .*/gm).slice(1);
  return {
    output: stdout + stderr,
    seen: { code: child.exitCode, signal: child.signalCode, said },
  };
}

export async function assertSameEnding(t, app, runner = []) {
  const setUp = await SINKS[app.sink](t);
  const { seen: alone } = await endingOf(t, app, runner);
  const { seen, output } = await endingOf(t, app, runner, setUp);
  // The check has an exit code of its own for a suite that passed with no call.
  if (app.sink === 'check' && alone.code === 0) alone.code = 2;
  assert.deepEqual(seen, alone);
  // The guarantees state this limit.
  if (runner.length > 0 && app.listens === 'for a while' && app.trigger !== 'request') return;
  const arrived = setUp.arrived(output) || 0;
  // Only a sink that needs the event loop may lose records, and then a line counts them.
  const lost =
    app.sink === 'csv' && /ending, and (\d+) of its last records may be lost/.exec(output)?.[1];
  assert.ok(arrived <= REQUESTS && arrived + Number(lost || 0) >= REQUESTS, output);
}
