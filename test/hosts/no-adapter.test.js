// Frameworks whose routes the preload names by itself, each beside the same app without reqstats.
import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { ROOT, send, startNode, until } from '../support/common.js';
import { samplesOf } from '../support/docs.js';
import { appFolder, COUNT, READY, startApp } from '../support/preload.js';

const PRELOAD = ['--require', join(ROOT, 'dist/cjs/register/index.js')];
const FAIL = "() => { throw new RangeError('broken'); }";
const LISTEN = `listen(0, '127.0.0.1', ${READY})`;
const hono = (first = '', from = 'hono') => ({
  name: 'Hono',
  imports: {
    '{ Hono }': from,
    '{ createAdaptorServer }': '@hono/node-server',
    express: 'express',
  },
  body: `
    const app = new Hono();
    ${first}
    app.use(async (c, next) => { await next(); c.header('x-seen', c.req.path); });
    const team = new Hono().get('/members/:id', (c) => c.json(c.req.param()));
    app.get('/users/:id', (c) => app.request('/teams/a/members/1', {}, c.env));
    app.route('/teams/:team', team).get('/broken', ${FAIL});
    createAdaptorServer(app).${LISTEN};`,
});
const h3One = {
  name: 'h3',
  imports: {
    '{ createServer }': 'node:http',
    '{ createApp, createRouter, eventHandler, toNodeListener }': 'h3',
  },
  body: `
    const params = eventHandler((event) => ({ ...event.context.params }));
    const app = createApp().use('/teams/red', createRouter().get('/members/:id', params).handler);
    app.use(createRouter().get('/users/:id', params).get('/broken', eventHandler(${FAIL})));
    createServer(toNodeListener(app)).${LISTEN};`,
  nested: '/teams/red/members/:id',
  // Nothing that can be patched sees the errors of h3 1.
  error: undefined,
};
const APPS = {
  'Hono 4': hono(),
  'hono/quick': hono('', 'hono/quick'),
  'hono/tiny': hono('', 'hono/tiny'),
  'Hono 5': { ...hono(), alias: { hono: 'hono5' } },
  'h3 1': h3One,
  'h3 2': {
    name: 'h3',
    alias: { h3: 'h3-2' },
    imports: { '{ createServer }': 'node:http', '{ H3, toNodeHandler }': 'h3' },
    body: `
      const params = (event) => ({ ...event.context.params });
      const app = new H3().get('/users/:id', params).get('/broken', ${FAIL});
      app.mount('/teams/red', new H3().get('/members/:id', params));
      createServer(toNodeHandler(app)).${LISTEN};`,
    nested: '/teams/red/members/:id',
  },
  hapi: {
    name: 'hapi',
    imports: { Hapi: '@hapi/hapi' },
    body: `
      const server = Hapi.server({ host: '127.0.0.1' });
      const route = (path, handler = ({ params }) => params) => ({ method: '*', path, handler });
      server.route([route('/users/{id}'), route('/broken', ${FAIL})]);
      const team = { name: 'team', register: (inner) => inner.route(route('/members/{id}')) };
      server.register(team, { routes: { prefix: '/teams/{team}' } })
        .then(() => server.start()).then(() => console.log('port ' + server.info.port + '.'));`,
    user: '/users/{id}',
    nested: '/teams/{team}/members/{id}',
  },
  restify: {
    name: 'restify',
    home: 'test/ecosystem',
    imports: { restify: 'restify' },
    body: `
      const server = restify.createServer();
      const params = async (req, res) => void res.send(req.params);
      for (const path of ['/users/:id', '/teams/:team/members/:id']) server.get(path, params);
      server.get('/broken', async (req, res) => (${FAIL})());
      server.${LISTEN};`,
  },
};

function sourceOf({ imports, body }, type) {
  const lines = Object.entries(imports).map(([names, from]) =>
    type === 'mjs' ? `import ${names} from '${from}';` : `const ${names} = require('${from}');`,
  );
  return lines.join('\n') + body;
}

function folderOf(t, app, files) {
  const cwd = appFolder(t, app.home ?? 'test/hosts', files);
  mkdirSync(join(cwd, 'node_modules'));
  for (const [name, alias] of Object.entries(app.alias ?? {}))
    symlinkSync(join(ROOT, 'test/hosts/node_modules', alias), join(cwd, 'node_modules', name));
  return cwd;
}

async function answersOf({ url }) {
  const answers = [];
  for (const [path, headers] of [
    ['/users/7?a=/b'],
    ['/users/8', { expect: '100-continue' }],
    ['/teams/red/members/7'],
    ['/broken'],
    ['/secret'],
  ]) {
    const {
      status,
      text,
      headers: got,
    } = await send(url + path, { headers: { ...headers, host: 'shop' } });
    answers.push({ status, text, headers: { ...got, date: '' } });
  }
  return answers;
}

async function assertRoutes(served, app) {
  const { user = '/users/:id', nested = '/teams/:team/members/:id' } = app;
  const counted = (await served.page(5))
    .find(COUNT)
    .map(
      ({ labels, value }) => `${labels.http_route} ${labels.http_response_status_code} ${value}`,
    );
  const expected = [`${user} 200 2`, `${nested} 200 1`, '/broken 500 1', '(unmatched) 404 1'];
  assert.deepEqual(counted.sort(), expected.sort());
}

describe('with no code', { concurrency: 2 }, () => {
  for (const [title, app] of Object.entries(APPS)) {
    for (const type of ['mjs', 'cjs']) {
      test(`${title}, from ${type}`, async (t) => {
        const cwd = folderOf(t, app, { [`app.${type}`]: sourceOf(app, type) });
        const env = { METRICS_SINK: undefined };
        const without = await startApp(t, [`app.${type}`], { cwd, env });
        const served = await startApp(t, [...PRELOAD, `app.${type}`], { cwd });
        assert.deepEqual(await answersOf(served), await answersOf(without));
        await assertRoutes(served, app);
        const lines = served.output.stderr.match(/^reqstats[^;\n]*/gm);
        assert.deepEqual(lines, [`reqstats: found ${app.name}`]);

        env.METRICS_SINK = 'log:?include=error';
        const logged = await startApp(t, [...PRELOAD, `app.${type}`], { cwd, env });
        await answersOf(logged);
        const entries = await until(() => {
          const all = logged.output.stdout.match(/^\{"level":"info".*\n/gm);
          return all?.length === 5 && all.map((line) => JSON.parse(line));
        });
        assert.deepEqual(
          entries.flatMap(({ route, error }) =>
            error ? `${route} ${error.type} ${error.message}` : [],
          ),
          'error' in app ? [] : ['/broken RangeError broken'],
        );
      });
    }
  }
});

test("Hono as an ES module under Yarn's Plug'n'Play", async (t) => {
  const app = hono();
  delete app.imports.express;
  const installed = (name) => join(ROOT, 'test/hosts/node_modules', name);
  const dependencies = Object.fromEntries(
    Object.values(app.imports).map((name) => [name, `file:${installed(name)}`]),
  );
  const cwd = appFolder(t, 'test/hosts', {
    'app.mjs': sourceOf(app, 'mjs'),
    'package.json': JSON.stringify({ dependencies }),
    'yarn.lock': '',
    '.yarnrc.yml':
      'enableNetwork: false\nenableTelemetry: false\nenableImmutableInstalls: false\nglobalFolder: ./.global',
  });
  const { code, stdout } = await startNode(t, [installed('@yarnpkg/cli-dist/bin/yarn.js')], { cwd })
    .exited;
  assert.equal(code, 0, stdout);
  const pnp = ['--require', './.pnp.cjs', '--experimental-loader', './.pnp.loader.mjs'];
  const served = await startApp(t, [...pnp, ...PRELOAD, 'app.mjs'], { cwd });
  await answersOf(served);
  await assertRoutes(served, app);
});

test('the recipe for Hono with the middleware', async (t) => {
  const app = hono('app.use(honoMetrics(createSink(process.env.METRICS_SINK)));');
  Object.assign(app.imports, {
    '{ honoMetrics }': './metrics.mjs',
    '{ createSink }': 'reqstats/sinks',
  });
  app.body = app.body.replace("app.request('/teams/a/members/1', {}, c.env)", "c.text('ok')");
  const [sample] = samplesOf('docs/routers.md', 'js', 'Hono with the middleware');
  const cwd = folderOf(t, app, { 'app.mjs': sourceOf(app, 'mjs'), 'metrics.mjs': sample });
  const served = await startApp(t, ['app.mjs'], { cwd });
  await answersOf(served);
  await assertRoutes(served, app);
});
