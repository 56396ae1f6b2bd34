import './metrics.js';
import type { Request } from 'express';
import type { Context } from 'koa';
import * as stats from 'reqstats';
import { metrics } from 'reqstats/express';
import 'reqstats/koa';
import { memory, prometheus } from 'reqstats/sinks';
import { assertBudget } from 'reqstats/testing';

interface Order {
  plan: 'free' | 'pro';
}
declare const [order, text, req, ctx]: [Order, string, Request, Context];
declare const either: 'orders.placed' | 'pages.viewed';

stats.increment('pages.viewed');
stats.increment('pages.viewed', 2);
stats.increment('orders.placed', { plan: 'pro' });
stats.increment('orders.placed', 2, order);
stats.decrement('orders.placed', { plan: 'free', region: text });
stats.increment(text ? 'pages.viewed' : (text as stats.UnlistedName));
stats.increment(`cache.${text}` as stats.UnlistedName, { any: 1 });
stats.observe(text as stats.UnlistedName, 1, order);
stats.gauge('queue.depth', 1, { queue: text });
stats.adjustGauge('queue.depth', -1, { queue: 'mail' });
req.metrics.observe('cart.items', 3);
ctx.metrics.stage('render');
stats.progress('pages.viewed').tick();
stats.label(order);
if (either === 'pages.viewed') stats.increment(either);

stats.startTimer('db.query', { table: 'users', cached: true }).finish();
stats.startTimer('db.query', { table: 'users' }).finish({ cached: false });
stats.startTimer('render').startTimer('db.query').finish({ table: 'orders', cached: true });
stats.startTimer(text as stats.UnlistedName, { any: 1 }).finish();
stats.finishTimer('db.query', { cached: true });
export const kept: stats.Timer[] = [stats.startTimer('db.query'), stats.startTimer('render')];
export const results: [number, Promise<string>] = [
  stats.time('render', (timer) => timer.elapsedMs),
  stats.time('db.query', async () => '', { table: 'users', cached: true }),
];
export const passOnLater = <T>(work: () => Promise<T>): Promise<T> => stats.time('render', work);

prometheus({
  describe: {
    'cart.items': { buckets: [1] },
    'http.server.request.duration': { help: 'a' },
    'db.query.per_request': {},
    [text]: {},
  },
});
metrics(memory(), { perRequest: ['render', 'db.client.operation.duration'] });
assertBudget(memory(), () => {}, { 'pages.viewed': 1, 'db.client.operation.duration:redis': 2 });
