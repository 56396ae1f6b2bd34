// The preload gives the series that the two lines give.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { send } from '../support/common.js';
import { startHeld } from '../support/held.js';
import { appFolder, COUNT, countsOf, READY, startApp } from '../support/preload.js';
import { upstream } from '../support/upstream.js';

const express = (name) => ({
  found: 'Express',
  adapter: 'express',
  imports: { express: name },
  body: `
    const app = express();
    if (record) app.use(record);
    app.use(express.json());
    app.use('/admin', (req, res) => res.status(401).end());
    const teams = express.Router().get('/:id', (req, res) => work().then(() => res.end()));
    app.use('/teams/:team', (req, res, next) => teams(req, res, next));
    app.post('/jobs', (req, res) => res.end()).get('/broken', fail).set('env', 'test');
    app.listen(0, '127.0.0.1', ${READY});`,
});
const koa = (name) => ({
  found: 'Koa',
  adapter: 'koa',
  imports: { Koa: name, '{ Router }': '@koa/router' },
  body: `
    const app = Object.assign(new Koa(), { silent: true });
    if (record) app.use(record);
    app.use((ctx, next) => next().catch(() => (ctx.status = 503)));
    app.use((ctx, next) => (ctx.method === 'POST' ? (ctx.status = 429) : next()));
    const router = new Router().get('/teams/:team/:id', async (ctx) => (ctx.body = await work()));
    app.use(router.post('/jobs', () => {}).get('/broken', fail).routes());
    app.listen(0, '127.0.0.1', ${READY});`,
});
const fastify = (name) => ({
  found: 'Fastify',
  adapter: 'fastify',
  imports: { Fastify: name },
  body: `
    const app = Fastify();
    if (record) app.register(record);
    app.register(async (scope) => scope.get('/:id', work), { prefix: '/teams/:team' });
    app.post('/jobs', async () => 'ok').get('/broken', fail);
    app.listen({ port: 0, host: '127.0.0.1' }).then((${READY}).bind(app.server));`,
});
const nest = (platform, found, mount) => ({
  found,
  adapter: platform,
  imports: {
    '{ Controller, Get, Module }': '@nestjs/common',
    '{ NestFactory }': '@nestjs/core',
    [`{ ${found}Adapter }`]: `@nestjs/platform-${platform}`,
  },
  body: `
    class Teams { show() { return work(); } }
    Get(':team/:id')(Teams.prototype, 'show', Object.getOwnPropertyDescriptor(Teams.prototype, 'show'));
    Controller('teams')(Teams);
    class Root {}
    Module({ controllers: [Teams] })(Root);
    NestFactory.create(Root, new ${found}Adapter(), { logger: false }).then(async (app) => {
      if (record) await app.${mount}(record);
      (${READY}).call(await app.listen(0, '127.0.0.1'));
    });`,
});
const APPS = {
  'Express 4': express('express4'),
  'Express 5': express('express'),
  'Koa 2': koa('koa2'),
  'Koa 3': koa('koa'),
  'Fastify 4': fastify('fastify4'),
  'Fastify 5': fastify('fastify'),
  'NestJS on Express': nest('express', 'Express', 'use'),
  'NestJS on Fastify': nest('fastify', 'Fastify', 'register'),
  'node:http': {
    found: 'no framework, so routes are \\(unmatched\\): call setRoute',
    adapter: 'http',
    imports: { '{ createServer }': 'node:http', '{ setRoute }': 'reqstats' },
    body: `
      const answer = (req, res) => req.url.startsWith('/teams') ? (setRoute('/teams/:team/:id'), work().then(() => res.end())) : res.end();
      createServer(record ? (req, res) => record(req, res, () => answer(req, res)) : answer).listen(0, '127.0.0.1', ${READY});`,
  },
};
const FORMATS = {
  CommonJS: ['app.cjs', ['--require', 'reqstats/register']],
  ESM: ['app.mjs', ['--import', 'reqstats/register']],
  'tsx as ESM': ['app.mts', ['--import', 'tsx', '--import', 'reqstats/register']],
  'tsx as CommonJS': ['app.ts', ['--require', 'reqstats/register', '--import', 'tsx']],
};
const OPTIONS = { timeRequests: true, timeCalls: true, routeRejected: true, errorLabel: true };

/** With `sink`, as source, the app has the two lines. */
function sourceOf({ adapter, imports, body }, file, sink) {
  const all = {
    ...imports,
    '{ increment }': 'reqstats',
    ...(sink && { '{ metrics }': `reqstats/${adapter}`, '{ createSink }': 'reqstats/sinks' }),
  };
  const lines = Object.entries(all).map(([names, from]) =>
    file.endsWith('cjs')
      ? `const ${names} = require('${from}');`
      : `import ${names} from '${from}';`,
  );
  return `${lines.join('\n')}
    const record = ${sink && `metrics(createSink(${sink}), ${JSON.stringify(OPTIONS)})`};
    const work = async () => { await (await fetch(process.env.UPSTREAM)).text(); increment('views'); return 'ok'; };
    const fail = () => { throw new RangeError('no'); };
    ${body}`;
}

async function run(t, app, file, flags, { sink, env, files } = {}) {
  const cwd = appFolder(t, 'test/ecosystem', {
    [file]: sourceOf(app, file, sink),
    'package.json': '{}',
    ...files,
  });
  const started = await startApp(t, [...flags, file], {
    cwd,
    env: { UPSTREAM: await upstream(t), METRICS_OPTIONS: 'errorLabel', ...env },
  });
  for (const path of ['/teams/a/1', '/teams/b/2?x=1', '/admin/7', '/broken', '/none'])
    await send(started.url + path);
  const headers = { 'content-type': 'application/json' };
  await send(`${started.url}/jobs`, { method: 'POST', headers, body: '{' });
  return { ...started, counts: await started.page(6) };
}

const OWN_SINK = { sink: 'process.env.METRICS_SINK' };

for (const [name, app] of Object.entries(APPS)) {
  describe(name, () => {
    let byHand;
    for (const [format, [file, flags]] of Object.entries(FORMATS)) {
      test(format, async (t) => {
        byHand ??= countsOf((await run(t, app, file, [], OWN_SINK)).counts);
        const { counts, output, pagesUrl } = await run(t, app, file, flags);
        assert.equal(counts.total('views_total', { http_route: '/teams/:team/:id' }), 2);
        assert.equal(counts.total('http_client_request_duration_seconds_count'), 2);
        assert.deepEqual(countsOf(counts), byHand);
        assert.match(
          output.stderr,
          new RegExp(`^reqstats: found ${app.found}.* See ${pagesUrl}/metrics\\n$`),
        );
      });
    }

    test("beside the app's own metrics(), on another sink or on METRICS_SINK, nothing counts twice", async (t) => {
      const [file, flags] = FORMATS.ESM;
      const beside = await run(t, app, file, flags, { sink: "'log:'" });
      assert.deepEqual(countsOf(beside.counts), byHand);
      await beside.printed(/(?:^\{.*\n){6}/m);
      assert.equal(beside.output.stdout.match(/^\{/gm).length, 6);
      const same = await run(t, app, file, flags, OWN_SINK);
      assert.deepEqual(countsOf(same.counts), byHand);
      assert.match(same.output.stderr, /^reqstats: the app makes its own sink.*\n$/);
    });
  });
}

test("beside OpenTelemetry's preload, before or after, both have each request once", async (t) => {
  const files = {
    'otel.cjs': `
      const { NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');
      const onEnd = (span) => span.kind === 1 && console.log('span', span.name);
      new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd }] }).register();
      new (require('@opentelemetry/instrumentation-http').HttpInstrumentation)();
      new (require('@opentelemetry/instrumentation-express').ExpressInstrumentation)();`,
  };
  const preloads = ['./otel.cjs', 'reqstats/register'];
  for (const order of [preloads, preloads.toReversed()]) {
    const flags = order.flatMap((each) => ['--require', each]);
    const { counts, printed, output } = await run(t, APPS['Express 5'], 'app.cjs', flags, {
      files,
    });
    assert.deepEqual(
      [counts.total(COUNT), counts.total(COUNT, { http_route: '/teams/:team/:id' })],
      [6, 2],
    );
    await printed(/span POST/);
    assert.equal(output.stdout.match(/^span /gm).length, 6);
  }
});

for (const platform of ['Express', 'Fastify']) {
  test(`an error in NestJS on ${platform} has its type and its line, and a 404 is no failure`, async (t) => {
    const nestApp = APPS[`NestJS on ${platform}`];
    const source = sourceOf(
      { ...nestApp, body: nestApp.body.replace('work()', 'fail()') },
      'app.cjs',
    );
    const app = await startHeld(
      t,
      ['--require', 'reqstats/register', 'app.cjs'],
      { 'app.cjs': source },
      { home: 'test/ecosystem' },
    );
    for (const path of ['/teams/a/1', '/none']) await send(app.url + path);
    const { groups } = (await app.json('view.json', { name: 'failures' })).data;
    assert.deepEqual(
      groups.map(({ title, type, place }) => [title, type, place.line]),
      [
        [
          'GET /teams/:team/:id',
          'RangeError',
          source.split('\n').findIndex((line) => line.includes('RangeError')) + 1,
        ],
      ],
    );
  });
}
