// Makes HTTP calls for a process that is ending. Its event loop no longer turns, so a thread makes them
// while the process waits.

import type { IncomingHttpHeaders } from 'node:http';
import { performance } from 'node:perf_hooks';
import { node } from '../../support/node.js';
import { thrownText } from '../../support/text.js';
import { proxyOption } from './proxy.js';

export interface Posts {
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  /** Each goes in a request of its own, in no order. */
  readonly bodies: readonly Uint8Array[];
  /** The requests go over HTTP/2, as gRPC's do. */
  readonly isHttp2?: boolean;
  /** The files of `ca`, `cert` and `key`. */
  readonly tls?: object;
}

export interface Answer {
  readonly status: number;
  /** The trailers are among them. */
  readonly headers: IncomingHttpHeaders;
  /** The start of the body. */
  readonly body: Buffer;
}

/** The thread's program is text, so that it survives an app's bundler. */
const PROGRAM = `
const { url, headers, bodies, isHttp2, tls, proxy, port, done } = require('node:worker_threads').workerData;
const finish = (result) => {
  port.postMessage(result);
  Atomics.store(done, 0, 1);
  Atomics.notify(done, 0);
};
const fail = (error) => finish(error.message || error.code);
process.on('uncaughtException', fail);
const { protocol, pathname } = new URL(url);
const pems = {};
for (const [name, path] of Object.entries(tls ?? {}))
  if (path) pems[name] = require('node:fs').readFileSync(path);
const http = require(isHttp2 ? 'node:http2' : 'node:' + protocol.slice(0, -1));
const via = isHttp2 ? http.connect(url) : new http.Agent({ ...pems, ...proxy, keepAlive: true, maxSockets: 4 });
const post = (body) => new Promise((resolve) => {
  const answer = { headers: {}, body: Buffer.alloc(0) };
  const request = isHttp2
    ? via.request({ ...headers, ':method': 'POST', ':path': pathname })
    : http.request(url, { method: 'POST', headers, agent: via });
  request.on('trailers', (trailers) => Object.assign(answer.headers, trailers));
  request.on('response', (head) => {
    answer.status = isHttp2 ? head[':status'] : head.statusCode;
    Object.assign(answer.headers, isHttp2 ? head : head.headers);
    const stream = isHttp2 ? request : head;
    stream.on('data', (piece) => (answer.body = Buffer.concat([answer.body, piece]).subarray(0, 65536)));
    stream.on('end', () => resolve(answer));
  });
  request.end(body);
});
Promise.all(bodies.map(post)).then(finish, fail);
`;

/**
 * Starts the requests. The function that it returns blocks until they are answered or the time is up. It
 * says what went wrong, by `judge` for each answer, and nothing if all went well.
 */
export function postAtExit(
  posts: Posts,
  judge: (answer: Answer) => string | undefined,
): (until: number) => string | undefined {
  const { MessageChannel, receiveMessageOnPort, Worker } = node.threads;
  const { port1, port2: port } = new MessageChannel();
  const done = new Int32Array(new SharedArrayBuffer(4));
  // The thread must load none of the app's preloads.
  const env = { ...process.env, NODE_OPTIONS: '' };
  let thread: InstanceType<typeof Worker>;
  try {
    const workerData = { ...posts, proxy: proxyOption(), port, done };
    thread = new Worker(PROGRAM, {
      eval: true,
      execArgv: [],
      env,
      workerData,
      transferList: [port],
    });
  } catch (cause) {
    return () => `could not be called with no thread to do it (${thrownText(cause, 'message')})`;
  }
  return (until) => {
    Atomics.wait(done, 0, 0, Math.max(until - performance.now(), 0));
    const result: Answer[] | string = receiveMessageOnPort(port1)?.message ?? 'time ran out';
    void thread.terminate();
    if (typeof result === 'string') return `did not answer (${result})`;
    return result.map((each) => judge({ ...each, body: Buffer.from(each.body) })).find(Boolean);
  };
}
