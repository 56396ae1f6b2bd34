// The shop behind both examples. Its functions record through the free functions, so they need
// no request passed in and work under either framework.
import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { adjustGauge, annotate, finishTimer, increment, observe, startTimer, time } from 'reqstats';
import type { Table } from './metrics.js';

interface Product {
  id: string;
  name: string;
  category: string;
  price: number;
}

interface Order {
  id: number;
  product?: Product | undefined;
}

const products: Product[] = [
  { id: '1', name: 'Kettle', category: 'kitchen', price: 39 },
  { id: '2', name: 'Desk lamp', category: 'office', price: 54 },
  { id: '3', name: 'Notebook', category: 'office', price: 6 },
];

/** To see the alerts fire, start an example with BROKEN=rates,mail. */
const isBroken = (part: string): boolean => process.env.BROKEN?.includes(part) ?? false;

/** Stands in for a database that takes about `ms` to answer. */
function query<T>(table: Table, ms: number, result: T): Promise<T> {
  return time('db.query', () => sleep(ms * (0.7 + Math.random() * 0.6), result), { table });
}

export async function findProduct(id: string): Promise<Product | undefined> {
  annotate({ productId: id });
  const match = products.find((each) => each.id === id);
  const product = await query('products', 4, match);
  if (product) increment('products.viewed', { category: product.category });
  return product;
}

/** Asks for each order's product on its own: the N+1 mistake. */
export async function listOrders(): Promise<Order[]> {
  const rows = Array.from({ length: 12 }, (_, i): Order => ({ id: i + 1 }));
  const orders = await query('orders', 5, rows);
  await time('orders.expand', async () => {
    for (const order of orders) order.product = await query('products', 3, products[order.id % 3]);
  });
  observe('orders.listed', orders.length);
  return orders;
}

/** Slow, because of the exchange rates and not the database. */
export async function salesReport(): Promise<string> {
  const [sales, rate] = await time('report.load', () =>
    Promise.all([
      query('sales', 30, products),
      time('rates.fetch', () => sleep(isBroken('rates') ? 60_000 : 150 + Math.random() * 90, 1.1)),
    ]),
  );
  startTimer('report.render');
  const lines = await sleep(
    12,
    sales.map(({ name, price }) => `${name}: ${(price * rate).toFixed(2)}`),
  );
  finishTimer('report.render');
  increment('reports.built');
  return lines.join('\n');
}

export function checkout(): Promise<never> {
  return time('payment.charge', async () => {
    await sleep(8);
    throw new Error('The payment provider is down');
  });
}

export async function sendInvoice(): Promise<void> {
  await query('orders', 5, undefined);
  if (isBroken('mail')) throw new Error('The mail server is down');
}

/** A worker that no request started. It records because the app called `background(sink)`. */
export function startRestocking(): () => void {
  const restock = (): Promise<void> =>
    time('stock.sync', async () => {
      await sleep(5);
      increment('stock.synced', products.length);
    });
  const timer = setInterval(restock, Number(process.env.RESTOCK_MS ?? 60_000));
  return () => clearInterval(timer);
}

const streams = new Set<ServerResponse>();

/** An event stream. Its messages show while it is open, because of `reportEveryMs`. */
export function streamPrices(res: ServerResponse): void {
  const send = (): void => {
    res.write(`data: ${JSON.stringify(products.map(({ price }) => price))}\n\n`);
    increment('prices.sent');
  };
  const timer = setInterval(send, 1000);
  streams.add(res.writeHead(200, { 'content-type': 'text/event-stream' }));
  adjustGauge('prices.watchers', 1);
  res.on('close', () => {
    clearInterval(timer);
    streams.delete(res);
    adjustGauge('prices.watchers', -1);
  });
  send();
}

/** A server does not close while a stream is open. */
export function endStreams(): void {
  for (const res of streams) res.end();
}
