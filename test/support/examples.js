import assert from 'node:assert/strict';
import { send, startNode } from './common.js';

export const EXAMPLES = ['express', 'koa'];

export async function startExample(t, name, sink, { flags = [], env } = {}) {
  const app = startNode(t, [...flags, `examples/${name}/server.js`], {
    env: { PORT: '0', METRICS_SINK: sink, ...env },
  });
  const [, url] = await app.printed(/Listening on (\S+)\. /);
  async function stop() {
    app.child.kill('SIGTERM');
    const result = await app.exited;
    assert.equal(result.code, 0, result.stderr);
    return result;
  }
  return { ...app, url, stop };
}

export const TRAFFIC = [
  { method: 'GET', path: '/api/products/1', route: '/api/products/:id', status: 200, times: 5 },
  { method: 'GET', path: '/api/products/99', route: '/api/products/:id', status: 404, times: 2 },
  { method: 'GET', path: '/api/orders', route: '/api/orders', status: 200, times: 1 },
  { method: 'POST', path: '/api/checkout', route: '/api/checkout', status: 500, times: 3 },
  { method: 'GET', path: '/wp-login.php', route: '(unmatched)', status: 404, times: 4 },
];
/** What TRAFFIC adds up to. */
export const TOTALS = { requests: 15, viewed: 5, queries: 20 };

export async function sendTraffic(url) {
  for (const { method, path, status, times } of TRAFFIC) {
    for (let i = 0; i < times; i++)
      assert.equal((await send(url + path, { method })).status, status);
  }
}
