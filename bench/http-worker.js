// A real server with one contender, and handlers that await five times.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { CONTENDERS } from './contenders.js';
import { answers, settings } from './harness.js';

const { name, framework } = settings();
const contender = await CONTENDERS[name]();
const paths = Array.from({ length: 20 }, (_, i) => `/route${i}/:id`);
let served = 0;

async function lookUp(value) {
  return value;
}

async function handle(holder, route) {
  await lookUp(1);
  await lookUp(2);
  await nextTurn();
  contender.work(holder, route);
  await lookUp(3);
  await lookUp(4);
  served++;
  return 'ok';
}

async function expressApp() {
  const app = (await import('express')).default().use(contender.express);
  for (const path of paths) app.get(path, async (req, res) => res.send(await handle(req, path)));
  return app;
}

async function koaApp() {
  const router = new (await import('@koa/router')).default();
  for (const path of paths) {
    router.get(path, async (ctx) => {
      ctx.body = await handle(ctx, path);
    });
  }
  return new (await import('koa')).default().use(contender.koa).use(router.routes());
}

const server = (await (framework === 'Express' ? expressApp() : koaApp())).listen(0, '127.0.0.1');
await once(server, 'listening');
answers(
  {
    cpu() {
      const { user, system } = process.cpuUsage();
      return user + system;
    },
    async check() {
      if (contender.totals) assert.deepEqual(await contender.totals(), Array(6).fill(served), name);
    },
  },
  server.address().port,
);
