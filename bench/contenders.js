// The same work, written for each library as a careful user would write it. One request records
// its duration by method, route and status, three counters (one with a further label) and two
// timers, all labelled with the route.
//
// A contender has `express` middleware, `work(holder, route)` for a handler to call with `req` or
// `ctx`, and `totals()`. Peers are handed the route; reqstats has to find it.
import { performance } from 'node:perf_hooks';

export const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
const pass = (_req, _res, next) => next();

/** The totals of every counter and histogram on a page, but for health and process metrics. */
function totalsOf(page) {
  const totals = new Map();
  for (const [, name, value] of page.matchAll(
    /^(?!reqstats_|process_|nodejs_)(\w+_(?:total|count))(?:\{.*\})? (\S+)$/gm,
  )) {
    totals.set(name, (totals.get(name) ?? 0) + Number(value));
  }
  return [...totals.values()].filter((total) => total > 0);
}

function handWritten({ Counter, Histogram, register }) {
  const counter = (name, ...more) =>
    new Counter({ name, help: name, labelNames: ['route', ...more] });
  const histogram = (name, ...more) =>
    new Histogram({ name, help: name, labelNames: ['route', ...more], buckets: BUCKETS });
  const [hits, rows, views] = [
    counter('cache_hits_total'),
    counter('rows_read_total'),
    counter('views_total', 'plan'),
  ];
  const [db, render, requests] = [
    histogram('db_seconds'),
    histogram('render_seconds'),
    histogram('request_seconds', 'method', 'status'),
  ];
  const observe = (start, method, route, status) =>
    requests.observe({ route, method, status }, (performance.now() - start) / 1000);
  return {
    express(req, res, next) {
      const start = performance.now();
      res.on('finish', () => observe(start, req.method, req.route.path, res.statusCode));
      next();
    },
    koa(ctx, next) {
      const start = performance.now();
      ctx.res.on('finish', () => observe(start, ctx.method, ctx.routerPath, ctx.status));
      return next();
    },
    work(_holder, route) {
      hits.inc({ route });
      rows.inc({ route }, 1);
      views.inc({ route, plan: 'pro' });
      let start = performance.now();
      db.observe({ route }, (performance.now() - start) / 1000);
      start = performance.now();
      render.observe({ route }, (performance.now() - start) / 1000);
    },
    totals: async () => totalsOf(await register.metrics()),
  };
}

async function reqstats(options) {
  const [{ flush }, forExpress, forKoa, { prometheus }] = await Promise.all(
    ['', '/express', '/koa', '/sinks'].map((entry) => import(`reqstats${entry}`)),
  );
  const sink = prometheus();
  return {
    express: forExpress.metrics(sink, { timeRequests: true, ...options }),
    koa: forKoa.metrics(sink, { timeRequests: true, ...options }),
    work({ metrics }) {
      metrics.increment('cache.hits');
      metrics.increment('rows.read', 1);
      metrics.increment('views', { plan: 'pro' });
      metrics.startTimer('db').finish();
      metrics.startTimer('render').finish();
    },
    async totals() {
      await flush(sink);
      return totalsOf(await sink.registry.metrics());
    },
  };
}

export const CONTENDERS = {
  bare: async () => ({ express: pass, koa: (_ctx, next) => next(), work() {} }),

  /** What no contender can avoid: six clock reads and one listener. */
  async floor() {
    const sum = new Float64Array(1);
    const since = (start) => {
      sum[0] += performance.now() - start;
    };
    return {
      express(_req, res, next) {
        const start = performance.now();
        res.on('finish', () => since(start));
        next();
      },
      work() {
        since(performance.now());
        since(performance.now());
      },
    };
  },

  reqstats: () => reqstats({}),
  'reqstats, ambient off': () => reqstats({ ambient: false }),
  '@platformatic/prom-client': async () =>
    handWritten((await import('@platformatic/prom-client')).default),
  'prom-client': async () => handWritten((await import('prom-client')).default),

  async 'express-prom-bundle'() {
    const { default: bundle } = await import('express-prom-bundle');
    const options = {
      includeMethod: true,
      includePath: true,
      buckets: BUCKETS,
      autoregister: false,
      includeUp: false,
    };
    return {
      ...(await CONTENDERS['prom-client']()),
      express: bundle({ ...options, normalizePath: (req) => req.route.path }),
    };
  },

  async promster() {
    const { createMiddleware } = await import('@promster/express');
    const options = {
      metricTypes: ['httpRequestsHistogram'],
      metricBuckets: { httpRequestDurationInSeconds: BUCKETS },
      disableGcMetrics: true,
      normalizePath: (_path, { req }) => req.route.path,
    };
    return { ...(await CONTENDERS['prom-client']()), express: createMiddleware({ options }) };
  },

  async 'OpenTelemetry SDK'() {
    const { MeterProvider, MetricReader } = await import('@opentelemetry/sdk-metrics');
    const reader = new MetricReader();
    const meter = new MeterProvider({ readers: [reader] }).getMeter('bench');
    const [hits, rows, views] = ['cache.hits', 'rows.read', 'views'].map((name) =>
      meter.createCounter(name),
    );
    const [db, render, requests] = ['db', 'render', 'request'].map((name) =>
      meter.createHistogram(name, { advice: { explicitBucketBoundaries: BUCKETS } }),
    );
    return {
      express(req, res, next) {
        const start = performance.now();
        res.on('finish', () =>
          requests.record((performance.now() - start) / 1000, {
            route: req.route.path,
            method: req.method,
            status: res.statusCode,
          }),
        );
        next();
      },
      work(_holder, route) {
        hits.add(1, { route });
        rows.add(1, { route });
        views.add(1, { route, plan: 'pro' });
        let start = performance.now();
        db.record((performance.now() - start) / 1000, { route });
        start = performance.now();
        render.record((performance.now() - start) / 1000, { route });
      },
      async totals() {
        const [{ metrics }] = (await reader.collect()).resourceMetrics.scopeMetrics;
        return metrics.map(({ dataPoints }) =>
          dataPoints.reduce((sum, { value }) => sum + (value.count ?? value), 0),
        );
      },
    };
  },
};
