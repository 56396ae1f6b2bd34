// One app, which a test can start with or without reqstats, and end in any way.
import { PATIENT, send, startNode } from './common.js';
import { appFolder, CLI } from './preload.js';

export const DURATION = 'http.server.request.duration';

/** By name, the arguments of Node before the app's file. The middleware is turned on by `WITH`. */
export const STARTS = {
  'without reqstats': [],
  'the middleware': [],
  'the preload': ['--require', 'reqstats/register'],
  'reqstats run': [CLI, 'run', '--', process.execPath],
};

const APP = `
  const { createServer } = require('node:http');
  const cluster = require('node:cluster');
  const threads = require('node:worker_threads');
  const say = (text) => require('node:fs').writeSync(1, text + '\\n');
  const hasMiddleware = process.env.WITH === 'the middleware';
  const { metrics } = hasMiddleware ? require('reqstats/http') : {};
  let server;
  function serve(ready = (port) => say('port ' + port + '.')) {
    const sink = hasMiddleware && require('reqstats/sinks').createSink(process.env.METRICS_SINK);
    const record = sink ? metrics(sink, { timeRequests: true }) : (req, res, next) => next();
    server = createServer((req, res) => record(req, res, () => {
      if (req.url === '/end') res.on('close', () => setImmediate(end));
      if (req.url === '/') return res.end();
      say('got ' + req.url);
      if (req.url === '/block') for (;;);
      if (req.url !== '/open') setTimeout(() => res.end(), req.url === '/slow' ? 300 : 0);
    })).listen(0, '127.0.0.1', () => ready(server.address().port));
  }
  let end;`;

/** `source` may set `end`, which runs after a request for `/end`, and must call `serve`. */
export async function startStoppable(t, how, source, sink, env) {
  const cwd = appFolder(t, 'test/cli', { 'app.cjs': `${APP}\n${source}` });
  const app = startNode(t, [...STARTS[how], 'app.cjs'], {
    cwd,
    detached: true,
    env: { WITH: how, METRICS_SINK: sink, ...PATIENT, ...env },
  });
  const signalGroup = (signal) => process.kill(-app.child.pid, signal);
  t.after(() => {
    try {
      signalGroup('SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  });
  const url = `http://127.0.0.1:${(await app.printed(/port (\d+)\./))[1]}`;
  return {
    ...app,
    url,
    signalGroup,
    /** The first goes alone, since reqstats starts to listen for signals just after it. */
    async requests(count) {
      if (count > 0) await send(url);
      await Promise.all(Array.from({ length: count - 1 }, () => send(url)));
    },
    /** Sends a request, and waits until the app has it. `status` is 0 if it is cut. */
    async begin(path) {
      const status = send(url + path).then(
        (answer) => answer.status,
        () => 0,
      );
      await app.printed(new RegExp(`got ${path}`));
      return { status };
    },
    /** How the app ended and what it said, and apart from that reqstats' reports. */
    async ending() {
      const { stdout, stderr } = await app.exited;
      return {
        seen: [app.child.exitCode, app.child.signalCode, stdout.replace(/port \d+\.\n/, '')],
        reports: stderr.match(/^reqstats [A-Z_]+:.*/gm) ?? [],
      };
    },
  };
}
