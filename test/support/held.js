// An app whose inspector is held by another process, and a reader of that inspector.
import { Agent } from 'node:http';
import { send, startNode, until } from './common.js';
import { appFolder, CLI, READY } from './preload.js';

/** These routes follow `const app = express()`. */
export const ROUTES = `
  const spin = (ms) => { for (const end = Date.now() + ms; Date.now() < end; ); };
  app.get('/who', (req, res) => res.json(process.pid));
  app.get('/never', () => console.log('waiting in ' + process.pid));
  app.get('/spin', function hashPassword(req, res) { spin(Number(req.query.ms)); res.json(process.pid); });
  app.get('/freeze', () => { require('node:fs').writeSync(1, 'frozen ' + process.pid + '.'); spin(Infinity); });
  app.get('/crash', () => setImmediate(() => { throw new RangeError('out of <b>stock</b>'); }));
  app.get('/stop', (req, res) => { res.end(); server.close(); });`;

export const server = (more = '') => `
  const app = require('express')();
  ${more}
  ${ROUTES}
  const server = app.listen(Number(process.env.PORT ?? 0), '127.0.0.1', ${READY});`;

/** Each worker prints its port, and one that dies is replaced. */
export const clusterOf = (workers, worker, common = '') => `
  const cluster = require('node:cluster');
  ${common}
  if (cluster.isPrimary) {
    for (let i = 0; i < ${workers}; i++) cluster.fork();
    cluster.on('exit', (worker) => worker.exitedAfterDisconnect || cluster.fork());
    process.on('SIGUSR2', () => cluster.disconnect());
  } else { ${worker} }`;

/** Starts `node …args` beside these files, in a process group that ends with the test. */
export async function startGroup(
  t,
  args,
  files,
  { home = 'test/inspector', env, servers = 1 } = {},
) {
  let app;
  t.after(() => {
    try {
      process.kill(-app.child.pid, 'SIGKILL');
    } catch {}
  });
  const cwd = appFolder(t, home, files);
  app = startNode(t, args, { cwd, env, detached: true });
  /** Returns the URL of the server that was that many to listen. */
  const started = async (count) => {
    const ports = () => [...app.output.stdout.matchAll(/port (\d+)\./g)];
    await app.printed(/port \d+\./);
    await until(() => ports().length >= count, `${count} servers`, 60_000);
    return `http://127.0.0.1:${ports()[count - 1][1]}`;
  };
  return { ...app, cwd, started, url: await started(servers) };
}

export async function startHeld(t, args, files, options) {
  const app = await startGroup(t, args, files, options);
  const [link] = await app.printed(/http:\S+token=[\w-]{24}/);
  return { ...app, link, ...readerOf(link) };
}

/** Starts `reqstats run -- node …args`. */
export function startRun(t, args, files, options) {
  return startHeld(
    t,
    [CLI, 'run', ...(options?.flags ?? []), '--', process.execPath, ...args],
    files,
    options,
  );
}

export function readerOf(link) {
  const [page, token] = link.split('?token=');
  const call = (method, name, query) =>
    send(`${page}/${name}?${new URLSearchParams(query)}`, {
      method,
      headers: { authorization: `Bearer ${token}` },
    });
  const json = async (name, query) => JSON.parse((await call('GET', name, query)).text);
  return {
    get: (name, query) => call('GET', name, query),
    post: async (name, query) => (await call('POST', name, query)).status,
    json,
    /** Returns `data.json` once it passes the check. */
    data: (check = () => true) =>
      until(async () => {
        const data = await json('data.json');
        return check(data) && data;
      }, String(check)),
  };
}

export const requestsTo = ({ routes }, title) =>
  routes.find((route) => route.title === title)?.requests ?? 0;
export const noticesOf = ({ notices }) => notices.map(({ text }) => text).join('\n');

/** Sends that many requests over several connections, and returns the bodies of the answers. */
export async function load(url, count, { connections = 8, each = () => {} } = {}) {
  const agent = new Agent({ keepAlive: true });
  const answers = [];
  let sent = 0;
  async function client() {
    while (sent++ < count) {
      const answer = await send(url, { agent, signal: AbortSignal.timeout(10_000) }).catch(
        () => {},
      );
      if (answer) each(answers.push(answer.text), answer.text);
    }
  }
  await Promise.all(Array.from({ length: connections }, client));
  agent.destroy();
  return answers;
}
