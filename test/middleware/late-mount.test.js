import assert from 'node:assert/strict';
import { test } from 'node:test';
import Router from '@koa/router';
import express from 'express';
import Koa from 'koa';
import { metrics as onExpress } from 'reqstats/express';
import { metrics as onKoa } from 'reqstats/koa';
import { memory } from 'reqstats/sinks';
import { listen, send } from '../support/common.js';

const ok = (_req, res) => res.end();
const notFound = (_req, res) => res.status(404).end();
const router = (path) =>
  new Router()
    .get(path, (ctx) => {
      ctx.body = '';
    })
    .routes();
const many = (path) => Array.from({ length: 8 }, () => path);

/** Each case has the app, the paths that are asked for, and the number of reports. */
for (const [name, metrics, make, paths, reports] of [
  ['Express, last', onExpress, (ours) => express().get('/a', ok).use(ours), ['/a'], 1],
  [
    'Express, before a 404 handler',
    onExpress,
    (ours) => express().get('/a', ok).use(ours, notFound),
    ['/b', ...many('/a')],
    1,
  ],
  [
    'Express, after a webhook',
    onExpress,
    (ours) => express().get('/hook', ok).use(ours).get('/a', ok),
    many('/hook'),
    0,
  ],
  [
    'Express, after a probe',
    onExpress,
    (ours) => express().get('/healthz', ok).use(ours, ok),
    many('/healthz'),
    0,
  ],
  ['Express, in another app', onExpress, () => express().get('/a', ok), many('/a'), 0],
  ['Koa, last', onKoa, (ours) => new Koa().use(router('/a')).use(ours).callback(), many('/a'), 1],
  [
    'Koa, last, with a path that only contains "ping"',
    onKoa,
    (ours) => new Koa().use(router('/shipping')).use(ours).callback(),
    Array(3).fill('/shipping'),
    1,
  ],
  [
    'Koa, after a webhook',
    onKoa,
    (ours) => new Koa().use(router('/hook')).use(ours).use(router('/a')).callback(),
    ['/a', ...many('/hook')],
    0,
  ],
]) {
  test(`${name}: ${reports ? 'one report says to move metrics()' : 'nothing is reported'}`, async (t) => {
    const errors = [];
    const url = await listen(
      t,
      make(metrics(memory(), { onError: (error) => errors.push(error) })),
    );
    for (const path of paths) await send(url + path);
    assert.equal(errors.length, reports);
    for (const { message } of errors) assert.match(message, /above the routes/);
  });
}
