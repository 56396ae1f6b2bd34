import type { AddressInfo } from 'node:net';
import Router from '@koa/router';
import Koa from 'koa';
import { background, close } from 'reqstats';
import { endpoints, metrics } from 'reqstats/koa';
import { createSink } from 'reqstats/sinks';
import {
  checkout,
  endStreams,
  findProduct,
  listOrders,
  salesReport,
  startRestocking,
  streamPrices,
} from '../shop.js';

const sink = createSink(process.env.METRICS_SINK || 'prometheus:');
background(sink);
const stopRestocking = startRestocking();

const products = new Router();
products.get('/:id', async (ctx) => {
  ctx.body = await findProduct(String(ctx.params.id));
  if (ctx.body) return;
  ctx.metrics.increment('products.missing');
  ctx.body = { error: 'No such product' };
  ctx.status = 404;
});

const api = new Router({ prefix: '/api' });
api.use('/products', products.routes());
api.get('/orders', async (ctx) => {
  ctx.body = await listOrders();
});
api.get('/reports/sales', async (ctx) => {
  ctx.body = await salesReport();
});
api.get('/prices', (ctx) => {
  ctx.respond = false;
  streamPrices(ctx.res);
});
api.post('/checkout', async (ctx) => {
  ctx.body = await checkout();
});

const app = new Koa();
app.use(endpoints(sink));
app.use(metrics(sink, { timeRequests: true, reportEveryMs: 1000 }));
app.use(async (ctx, next) => {
  try {
    await next();
  } catch (error) {
    ctx.status = 500;
    ctx.body = { error: (error as Error).message };
  }
});
app.use(api.routes());

const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', () => {
  const { port } = server.address() as AddressInfo;
  console.error(`Listening on http://127.0.0.1:${port}. Try /api/products/1`);
});

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    stopRestocking();
    endStreams();
    server.close(() => close(sink));
  });
}
