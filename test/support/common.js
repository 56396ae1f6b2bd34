import './no-google.js';
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import http from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export { freePort } from './ports.js';
export { sleep };
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const SEED = { seed: 20261221 };

/** Listens on loopback until the test ends, and returns the base URL. */
export async function listen(t, listener, port = 0) {
  const server = typeof listener === 'function' ? http.createServer(listener) : listener;
  // Only HTTP/1 servers can close their connections, and one left open keeps the test's process alive.
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/** One request with only the headers given, on a connection of its own unless `agent` is given. */
export function send(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const req = http.request(url, { agent: false, ...options }, (res) => {
      res.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks);
        resolve({ status: res.statusCode, headers: res.headers, bytes, text: bytes.toString() });
      }, reject);
    });
    req.on('error', reject).end(body);
  });
}

export async function postInPieces(url, type, pieces) {
  const req = http.request(url, {
    method: 'POST',
    agent: false,
    headers: { 'content-type': type },
  });
  const answered = once(req, 'response');
  for (const piece of pieces) {
    req.write(piece);
    await sleep(10);
  }
  req.end();
  await (await answered)[0].toArray();
}

/** Polls until `check` gives something truthy, and returns that. */
export async function until(
  check,
  what = String(check),
  ms = Number(process.env.PATIENCE_MS ?? 20_000),
) {
  const deadline = Date.now() + ms;
  for (;;) {
    const result = await check();
    if (result) return result;
    assert.ok(Date.now() < deadline, `gave up waiting for ${what}`);
    await sleep(15);
  }
}

export function tempFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'reqstats-'));
  t.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export function collectErrors() {
  const errors = [];
  return {
    errors,
    onError: (error) => errors.push(error),
    codes: () => errors.map(({ code }) => code),
  };
}

export function sum(items, pick = (item) => item.value) {
  return items.reduce((total, item) => total + pick(item), 0);
}

/** Starts a program that is killed when the test ends. `exited` gives its code and output. */
export function start(t, command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args, {
    cwd: ROOT,
    ...options,
    env: { ...process.env, NODE_TEST_CONTEXT: undefined, ...env },
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  t.after(() => child.kill('SIGKILL'));
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  const printed = (pattern) =>
    until(
      () => {
        const match = pattern.exec(output.stdout + output.stderr);
        assert.ok(match || child.exitCode === null, `exited early: ${output.stderr}`);
        return match;
      },
      `${pattern} from ${args}`,
      60_000,
    );
  return { child, output, exited, printed };
}

export function startNode(t, args, options) {
  return start(t, process.execPath, args, options);
}

/** Runs ESM source, which can import the package by its name, to its end. */
export function runScript(t, source, { flags = [], ...options } = {}) {
  return startNode(t, [...flags, '--input-type=module', '-e', source], options).exited;
}

/** In this environment, the last numbers of a process have as long as a busy machine needs. */
export const PATIENT = {
  NODE_OPTIONS: `--require ${JSON.stringify(join(ROOT, 'test/support/patient.cjs'))}`,
};

/** `npm test` takes a sample of a costly property's runs, and the gate takes all. */
export const runsOf = (all) => ({
  ...SEED,
  numRuns: process.env.WITH_ECOSYSTEM ? all : Math.ceil(all / 4),
});
