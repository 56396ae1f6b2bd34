import type { AddressInfo } from 'node:net';
import express, { type ErrorRequestHandler } from 'express';
import { background, close, traceHeaders, track } from 'reqstats';
import { endpoints, metrics } from 'reqstats/express';
import { createSink } from 'reqstats/sinks';
import {
  checkout,
  endStreams,
  findProduct,
  listOrders,
  salesReport,
  sendInvoice,
  startRestocking,
  streamPrices,
} from '../shop.js';

const sink = createSink(process.env.METRICS_SINK || 'prometheus:');
background(sink);
const stopRestocking = startRestocking();

const products = express.Router();
products.get('/:id', async (req, res) => {
  const product = await findProduct(req.params.id);
  if (product) return res.json(product);
  req.metrics.increment('products.missing');
  return res.status(404).json({ error: 'No such product' });
});

const api = express.Router();
api.use('/products', products);
api.get('/orders', async (_req, res) => res.json(await listOrders()));
api.post('/orders', async (_req, res) => res.json(await checkout()));
api.post('/invoices', (_req, res) => {
  // A real app would pass these two through its queue.
  const queued = { headers: traceHeaders(), queuedAt: Date.now() };
  setTimeout(() => track(sink, 'send-invoice', sendInvoice, queued).catch(() => {}), 20);
  res.sendStatus(202);
});
api.get('/reports/sales', async (_req, res) => res.type('text').send(await salesReport()));
api.get('/prices', (_req, res) => streamPrices(res));
api.post('/checkout', async (_req, res) => res.json(await checkout()));

const answerError: ErrorRequestHandler = (error, _req, res, _next) =>
  res.status(500).json({ error: error.message });

const app = express();
app.use(endpoints(sink));
app.use(metrics(sink, { timeRequests: true, reportEveryMs: 1000 }));
app.use('/api', api);
app.use(answerError);

const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', (error) => {
  if (error) throw error;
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
