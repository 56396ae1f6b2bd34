// Routes of requests that no plain route answered: mounts, wrapped routers, rewrites and guards.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import KoaRouter from '@koa/router';
import fc from 'fast-check';
import koaMount from 'koa-mount';
import { increment } from 'reqstats';
import { fanout, inspector, memory, prometheus } from 'reqstats/sinks';
import { listen, runsOf, send, until } from '../support/common.js';
import { more } from '../support/ecosystem.js';
import { gate, rawRequests } from '../support/endings.js';
import {
  assertRoutes,
  clientOf,
  expresses,
  koas,
  oldExpresses,
  oldRouters,
  serveNative,
} from '../support/frameworks.js';

const UNMATCHED = '(unmatched)';
const REJECTED = { routeRejected: true };
const denial = () => Object.assign(new Error('no'), { status: 401 });

/** The same few parts in each framework's own way. A group is a router, or a list for koa-mount. */
function expressParts(framework) {
  const group = (...parts) =>
    parts.reduce((router, add) => add(router) ?? router, framework.router().native);
  const use = (middleware) => (router) => router.use(middleware);
  return {
    ...framework,
    hasParameters: true,
    install: (app, parts) => app.use(group(...parts)),
    route:
      (path, seen, method = 'get') =>
      (router) =>
        router[method](path, (_req, res) => [seen?.(), res.end()]),
    answer: (status = 200, seen) => use((_req, res) => [seen?.(), res.status(status).end()]),
    fail: (seen) => use((_req, _res, next) => [seen?.(), next(denial())]),
    pass: () => use((_req, _res, next) => setImmediate(next)),
    wait: (until) => use((_req, _res, next) => until().then(() => next())),
    rewrite: (from, to) =>
      use((req, _res, next) => [Object.assign(req, { url: req.url.replace(from, to) }), next()]),
    mount:
      (path, ...parts) =>
      (router) =>
        router.use(path, group(...parts)),
    wrapped(path, ...parts) {
      const hidden = group(...parts);
      return (router) => router.use(path, (req, res, next) => hidden(req, res, next));
    },
    use,
  };
}

function koaParts(framework, Router = KoaRouter, name = framework.name) {
  const respond = (status, seen) => (ctx) => {
    seen?.();
    ctx.status = status;
  };
  const mount = (path, ...parts) => koaMount(path, parts);
  return {
    ...framework,
    name,
    install: (app, parts) => parts.reduce((_, part) => app.use(part), app),
    route: (path, seen, method = 'get') => new Router()[method](path, respond(200, seen)).routes(),
    answer: (status = 200, seen) => respond(status, seen),
    fail: (seen) => () => [seen?.(), Promise.reject(denial())][1],
    pass: () => (_ctx, next) => next(),
    wait: (until) => (_ctx, next) => until().then(next),
    rewrite: (from, to) => (ctx, next) =>
      Object.assign(ctx, { url: ctx.url.replace(from, to) }) && next(),
    mount,
    wrapped: mount,
    use: (middleware) => middleware,
  };
}

const ALL = [
  ...[...expresses, ...oldExpresses, ...oldRouters].map(expressParts),
  ...koas.map((framework) => koaParts(framework)),
  ...Object.entries(more.koaRouters).map(([name, Router]) =>
    koaParts(koas[0], Router, `Koa 2 with ${name}`),
  ),
];

for (const framework of ALL) {
  const { route, answer, fail, pass, wait, rewrite, mount, wrapped, use } = framework;
  const serveParts = (t, parts, options) =>
    serveNative(t, framework, (app) => framework.install(app, parts), options);

  describe(framework.name, () => {
    test('a mount that answers or fails names the request, and one that passes on does not', async (t) => {
      const app = await serveParts(t, [
        mount('/cors', pass()),
        mount('/graphql', answer()),
        mount('/admin', fail()),
        mount(
          '/api',
          mount('/files', pass()),
          mount('/docs', answer()),
          route('/users/:id'),
          answer(404),
        ),
        mount('/empty', route('/a')),
        mount('/', answer(404)),
      ]);
      await assertRoutes(app, {
        '/graphql': '/graphql',
        '/graphql/?query=a/b': '/graphql',
        '/graphql/secret/7': '/graphql/*',
        '/admin/7': '/admin/*',
        '/api/docs': '/api/docs',
        '/api/docs/a.css': '/api/docs/*',
        '/api/files/7': '/api/*',
        '/api/users/7': '/api/users/:id',
        '/cors/7': UNMATCHED,
        '/empty/b': UNMATCHED,
        '/other': UNMATCHED,
      });
    });

    test('wrapped routers and rewritten URLs have their templates', async (t) => {
      const app = await serveParts(t, [
        rewrite('/old', '/new'),
        wrapped('/v1', route('/items'), wrapped('/deep', route('/:id')), mount('/raw', answer())),
        mount('/new', rewrite('/me', '/7'), route('/:id')),
      ]);
      await assertRoutes(app, {
        '/v1/items': '/v1/items',
        '/v1/deep/7': '/v1/deep/:id',
        '/v1/raw/7': '/v1/raw/*',
        '/old/7': '/new/:id',
        '/old/me': '/new/:id',
      });
    });

    test('HEAD on a path that has only a POST route is unmatched', async (t) => {
      const app = await serveParts(t, [
        route('/a', undefined, 'post'),
        route('/b/:id', undefined, 'post'),
        route('/b/:other'),
      ]);
      await assertRoutes(app, { 'HEAD /a': UNMATCHED, 'HEAD /b/1': '/b/:other', 'POST /a': '/a' });
      assert.equal(app.sink.records[0].status, 404);
    });

    test('routeRejected names the route that would have run, and runs none', async (t) => {
      const login = route('/login', () => assert.fail('ran'), 'post');
      for (const guard of [answer(429), fail()]) {
        await assertRoutes(await serveParts(t, [guard, login, route('/users/:id')], REJECTED), {
          'POST /login?a=/b': '/login',
          'GET /login': UNMATCHED,
          'HEAD /users/7': '/users/:id',
          '/none': UNMATCHED,
        });
        await assertRoutes(await serveParts(t, [guard, login]), { 'POST /login': UNMATCHED });
      }
      await assertRoutes(await serveParts(t, [answer(304), login], REJECTED), {
        'POST /login': UNMATCHED,
      });
    });

    test('a client that leaves inside a mount gets the mount, and later work its route', async (t) => {
      const auth = gate();
      const app = await serveNative(t, framework, (root) =>
        framework.install(root, [
          mount(
            '/api',
            wait(auth.wait),
            route('/:id', () => increment('n')),
          ),
        ]),
      );
      const socket = rawRequests(app.url, '/api/7');
      await until(() => auth.arrivals);
      socket.destroy();
      await app.records(1);
      auth.open();
      assert.deepEqual(
        (await app.records(2)).map((record) => record.route),
        ['/api/*', '/api/:id'],
      );
    });

    test('endpoints finds a page below its mount, and else by the whole path', async (t) => {
      const pages = use(framework.endpoints(fanout(prometheus(), inspector({ token: 't' }))));
      const app = await serveParts(
        t,
        ['/metrics', '/_reqstats', '/ops'].map((path) => mount(path, pass(), pages)),
      );
      const get = (path) => app.get(path, { headers: { authorization: 'Bearer t' } });
      const statuses = [];
      for (const path of [
        '/metrics',
        '/metrics/?a',
        '/ops/metrics',
        '/_reqstats/data.json',
        '/ops',
        '/metrics/x',
      ])
        statuses.push((await get(path)).status);
      assert.deepEqual(statuses, [200, 200, 200, 200, 404, 404]);
      for (const path of ['/_reqstats', '/_reqstats/']) {
        const [, script] = /src="(.*?)"/.exec((await get(path)).text);
        assert.equal(new URL(script, app.url + path).pathname, '/_reqstats/app.js');
      }
    });

    test('in generated apps, the label is that of the part that answered, and holds no value', async (t) => {
      const words = fc.constantFrom('a', 'b', 'ab', ':');
      const path = fc.array(words, { minLength: 1, maxLength: 2 });
      const { parts } = fc.letrec((tie) => ({
        parts: fc.array(
          fc.oneof(
            { maxDepth: 3 },
            fc.record({
              kind: fc.constantFrom('route', 'route', 'route', 'pass', 'rewrite', 'answer', 'fail'),
              path,
            }),
            fc.record({ kind: fc.constantFrom('mount', 'wrapped'), path, children: tie('parts') }),
            fc.record({ kind: fc.constantFrom('mount', 'wrapped'), path, children: tie('parts') }),
          ),
          { minLength: 1, maxLength: 3 },
        ),
      }));
      const kinds = new Set();
      await fc.assert(
        fc.asyncProperty(parts, fc.boolean(), async (tree, routeRejected) => {
          const templates = new Set();
          const routes = new Set();
          let parameters = 0;
          let answered;
          const build = (items, prefix) =>
            items.map(({ kind, path, children }) => {
              const isParameter = (word) =>
                word === ':' && (kind === 'route' || framework.hasParameters);
              const own = path
                .map((word) =>
                  isParameter(word) ? `/:p${parameters++}` : `/${word.replace(':', 'c')}`,
                )
                .join('');
              const seen = () => {
                answered = { kind, template: kind === 'route' ? prefix + own : prefix };
              };
              templates.add(prefix + own);
              if (kind === 'route') routes.add(prefix + own);
              if (children) return framework[kind](own, ...build(children, prefix + own));
              if (kind === 'rewrite') return rewrite('zz1', 'zz2');
              return {
                route: () => route(own, seen),
                answer: () => answer(403, seen),
                fail: () => fail(seen),
                pass,
              }[kind]();
            });
          const app = await serveParts(t, build(tree, ''), { routeRejected });
          for (const template of templates) {
            const url = template.replace(/:p\d+/g, 'zz1%20');
            for (const variant of [url, `${url}/zz3?zz4`]) {
              answered = { kind: 'none', template: '' };
              const label = (await app.recordOf(variant)).route;
              const { kind, template } = answered;
              const isBelow = variant.split('/').length > template.split('/').length;
              const mounted = template ? template + (isBelow ? '/*' : '') : UNMATCHED;
              const isNamed =
                routeRejected && kind !== 'route' && kind !== 'none' && routes.has(label);
              if (!isNamed) assert.equal(label, kind === 'route' ? template : mounted, variant);
              assert.ok(!label.includes('zz'), label);
              kinds.add(isNamed ? 'rejected' : kind);
            }
          }
        }),
        runsOf(80),
      );
      for (const kind of ['route', 'answer', 'fail', 'none']) assert.ok(kinds.has(kind), kind);
    });
  });
}

for (const framework of [...expresses, ...oldExpresses]) {
  const { lib: express, metrics } = framework;
  const ok = (_req, res) => res.end();
  const guard = (req, res, next) => (req.headers.authorization ? next() : res.sendStatus(401));

  describe(`${framework.name} alone`, () => {
    test('an error handler never sets the route, and one that recovers clears it', async (t) => {
      const app = await serveNative(t, framework, (root) => {
        root.use('/t/:team', (_req, _res, next) => next(denial()));
        root.use('/t/recover', (_error, _req, _res, next) => next());
        root.use('/both', (_req, res, next) => [res.end(), next()]);
        root.use((req, _res, next) => next(req.path.startsWith('/api') && denial()));
        root.use('/api', (_error, _req, res, _next) => res.sendStatus(400));
        root.use('/t', (_error, _req, res, _next) => res.sendStatus(400));
        root.use((_req, res) => res.writableEnded || res.sendStatus(404));
      });
      await assertRoutes(app, {
        '/api/7': UNMATCHED,
        '/t/red/7': '/t/:team/*',
        '/t/recover': UNMATCHED,
        '/both': '/both',
      });
    });

    test('a mount that leaves by req.next does not colour the next route', async (t) => {
      const app = await serveNative(t, framework, (root) => {
        root.use('/a', (req) => req.next());
        root.use('/a/:b', express.Router().get('/c', ok));
      });
      await assertRoutes(app, { '/a/1/c': '/a/:b/c' });
    });

    test('metrics inside a router knows the mounts around it', async (t) => {
      const sink = memory();
      const inner = express
        .Router()
        .use(metrics(sink))
        .use('/files', ok)
        .use('/r', express.Router().get('/:id', ok))
        .use(ok);
      await assertRoutes(clientOf(await listen(t, express().use('/o/:org', inner)), sink), {
        '/o/7/files/8': '/o/:org/files/*',
        '/o/7/r/8': '/o/:org/r/:id',
        '/o/7/other': '/o/:org/*',
      });
    });

    test('routeRejected looks through routers and known sub-apps, and runs no param callback', async (t) => {
      const app = await serveNative(
        t,
        framework,
        (root) => {
          const router = express
            .Router()
            .param('id', () => assert.fail('ran'))
            .get('/:id', ok)
            .get('/', ok);
          root.use(express.json());
          root.post('/login', ok);
          root.use('/api', guard);
          root.use('/api/:team', router);
          root.use('/admin', guard, express().get('/users/:id', ok));
        },
        REJECTED,
      );
      await assertRoutes(
        app,
        { 'POST /login': '/login' },
        { headers: { 'content-type': 'application/json' }, body: '{' },
      );
      assert.equal(app.sink.records[0].status, 400);
      await assertRoutes(app, {
        '/api/red/7': '/api/:team/:id',
        '/api/red': '/api/:team',
        '/api/red/7/8': '/api/*',
        '/admin/users/7': '/admin/*',
      });
      await app.recordOf('/admin/none', { headers: { authorization: 'yes' } });
      await assertRoutes(app, { '/admin/users/7': '/admin/users/:id' });
    });

    test('a request for an absolute URL', async (t) => {
      const app = await serveNative(t, framework, (root) => root.use('/graphql', ok));
      await send(app.url, { path: 'http://example.test/graphql' });
      assert.equal((await app.records())[0].route, '/graphql');
    });
  });
}

for (const framework of koas) {
  describe(`${framework.name} alone`, () => {
    const ok = (ctx) => {
      ctx.body = `${ctx.mountPath} ${ctx.path} ${ctx.routerPath}`;
    };

    for (const [name, Router] of Object.entries({
      '@koa/router': KoaRouter,
      ...more.koaRouters,
    })) {
      test(`${name}: a guard in a router, and a route that never ran`, async (t) => {
        const define = (root) => {
          const guarded = new Router().use((ctx) => ctx.throw(401)).post('/login', ok);
          root.use(koaMount('/api', guarded.routes()));
          root.use(
            new Router()
              .use((_ctx, next) => next())
              .get('/toys/:id', ok)
              .get('/toys/new', ok)
              .routes(),
          );
        };
        await assertRoutes(await serveNative(t, framework, define), {
          'POST /api/login': '/api/*',
          '/toys/new': '/toys/:id',
        });
        await assertRoutes(await serveNative(t, framework, define, REJECTED), {
          'POST /api/login': '/api/login',
        });
      });
    }

    test('metrics inside a mount, and the watched properties still work', async (t) => {
      const sink = memory();
      const inner = [framework.metrics(sink), new KoaRouter().get('/:id', ok).routes(), ok];
      const app = clientOf(
        await listen(t, new framework.lib().use(koaMount('/api', inner)).callback()),
        sink,
      );
      await assertRoutes(app, { '/api/7': '/api/:id', '/api/7/8': '/api/*', '/api': '/api' });
      assert.equal((await app.get('/api/7')).text, '/api /7 /:id');
    });
  });
}
