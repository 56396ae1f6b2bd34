import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { describe, test } from 'node:test';
import { current, flush, increment } from 'reqstats';
import { endpoints, metrics } from 'reqstats/fastify';
import { fanout, inspector, memory, prometheus } from 'reqstats/sinks';
import { collectErrors, sleep } from '../support/common.js';
import { assertRoutes, clientOf, fastifies } from '../support/frameworks.js';

const JSON_BODY = { method: 'POST', headers: { 'content-type': 'application/json' } };
const ok = async () => 'ok';

for (const { name, lib: Fastify } of fastifies) {
  /** As most apps do, it declares its routes before any plugin has loaded. */
  async function serve(t, define, { sink = memory(), server, ...options } = {}) {
    const problems = collectErrors();
    const app = Fastify({ forceCloseConnections: true, ...server });
    app.register(metrics(sink, { onError: problems.onError, ...options }));
    define(app, sink);
    const url = await app.listen({ port: 0, host: '127.0.0.1' });
    t.after(() => app.close());
    return { ...problems, ...clientOf(url, sink), app };
  }

  describe(name, () => {
    test('routes have their prefixes, and not-found handlers have no route', async (t) => {
      const app = await serve(t, (root) => {
        root.get('/', ok).get('/files/*', ok).get('/slash/', ok).get('/n/:id(^\\d+)', ok);
        root.get('/gone/:id', (_request, reply) => reply.callNotFound());
        const team = async (scope) => {
          scope.get('/', ok).register(async (inner) => inner.get('/:id', ok), { prefix: '/users' });
          scope.setNotFoundHandler((_request, reply) => reply.code(404).send('no'));
        };
        root.register(team, { prefix: '/teams/:team' });
      });
      await assertRoutes(app, {
        '/': '/',
        '/files/a/b': '/files/*',
        '/slash/': '/slash/',
        '/n/7': '/n/:id(^\\d+)',
        '/gone/7': '/gone/:id',
        '/teams/red': '/teams/:team',
        '/teams/red/': '/teams/:team',
        'HEAD /teams/red/users/7': '/teams/:team/users/:id',
        '/teams/red/other': '(unmatched)',
        'POST /': '(unmatched)',
      });
    });

    test('inside a plugin it records only that plugin, and beside a root mount counts once', async (t) => {
      const inner = memory();
      const app = await serve(t, (root, sink) => {
        root.get('/outside', ok);
        root.register(async (scope) =>
          scope.register(metrics(inner)).register(metrics(sink)).get('/inside', ok),
        );
      });
      await assertRoutes(app, { '/outside': '/outside', '/inside': '/inside' });
      await flush(inner);
      assert.deepEqual(
        [inner.records.map(({ route }) => route), app.sink.records.length, app.errors],
        [['/inside'], 2, []],
      );
    });

    test('a failure at any step has its route, status and cause, past an error handler', async (t) => {
      const fails = (type) => async () => {
        throw new type('no');
      };
      const app = await serve(t, (root) => {
        root.post('/valid', { schema: { body: { type: 'object', required: ['id'] } } }, ok);
        root.get('/guarded', { onRequest: (_request, reply) => void reply.code(401).send() }, ok);
        root.get('/hook', { preHandler: fails(TypeError) }, ok);
        root.get('/sent', (_request, reply) => void reply.send(new RangeError('no')));
        root.register(async (scope) => {
          scope.setErrorHandler((_error, request, reply) => {
            if (request.url === '/wrapped') throw new Error('wrapped');
            reply.code(200).send('fallback');
          });
          scope.get('/wrapped', fails(URIError)).get('/recovered', fails(URIError));
        });
      });
      const records = [];
      for (const body of ['{}', '{'])
        records.push(await app.recordOf('/valid', { ...JSON_BODY, body }));
      for (const path of ['/guarded', '/hook', '/sent', '/wrapped', '/recovered'])
        records.push(await app.recordOf(path));
      assert.deepEqual(
        records.map(({ route, status, error }) => [route, status, error?.type]),
        [
          ['/valid', 400, 'Error'],
          ['/valid', 400, name === 'Fastify 4' ? 'SyntaxError' : 'FastifyError'],
          ['/guarded', 401, undefined],
          ['/hook', 500, 'TypeError'],
          ['/sent', 500, 'RangeError'],
          ['/wrapped', 500, 'URIError'],
          ['/recovered', 200, undefined],
        ],
      );
      assert.match(records[0].error.message, /required property 'id'/);
    });

    test('every step keeps its own request, though each hook goes on in another', async (t) => {
      const waiting = [];
      const timer = setInterval(() => {
        for (const resume of waiting.splice(0)) resume();
      }, 1);
      t.after(() => clearInterval(timer));
      const seen = [];
      const look = (request) => seen.push(current() === request.metrics);
      const losing = (request, ...rest) => {
        look(request);
        waiting.push(rest.at(-1));
      };
      const STEPS =
        'onRequest preParsing preValidation preHandler preSerialization onSend onResponse'.split(
          ' ',
        );
      const app = await serve(t, (root) => {
        for (const step of [...STEPS, ...STEPS]) root.addHook(step, losing);
        root.post('/:n', { preHandler: losing }, (request, reply) => {
          look(request);
          increment('n', request.body.n);
          waiting.push(() => reply.send({}));
        });
      });
      const numbers = Array.from({ length: 20 }, (_, n) => n + 1);
      await Promise.all(numbers.map((n) => app.get(`/${n}`, { ...JSON_BODY, body: `{"n":${n}}` })));
      const records = await app.records(20);
      await sleep(20);
      assert.deepEqual(seen, Array(20 * 16).fill(true));
      for (const { path, counters } of records) assert.equal(path, `/${counters[0].value}`);
    });

    test('a hijacked reply is timed to its own end', async (t) => {
      const define = (root) =>
        root.get('/raw', (_request, reply) => {
          reply.hijack();
          setTimeout(() => [increment('n'), reply.raw.writeHead(202).end()], 20);
        });
      const { status, counters, timers } = await (
        await serve(t, define, { timeRequests: true })
      ).recordOf('/raw');
      assert.deepEqual([status, counters.length, timers[0].durationMs > 15], [202, 1, true]);
    });

    test('inject() is recorded, with Server-Timing, and closing the app flushes', async () => {
      const kept = memory();
      let flushes = 0;
      const sink = fanout(kept, prometheus(), {
        write() {},
        flush: () => sleep(10).then(() => flushes++),
      });
      const app = Fastify().register(endpoints(sink));
      app.register(metrics(sink, { serverTiming: true, timeRequests: true }));
      app.post('/a/:id', async ({ body }, reply) => reply.code(201).send(increment('n', body.n)));
      const answer = await app.inject({ method: 'POST', url: '/a/1', payload: { n: 2 } });
      assert.match(answer.headers['server-timing'], /^total;dur=/);
      assert.match((await app.inject('/metrics')).body, /n_total\{http_route="\/a\/:id"\} 2/);
      await app.inject('/none');
      await app.close();
      assert.deepEqual(
        [flushes, ...kept.records.map(({ route, status, aborted }) => [route, status, aborted])],
        [1, ['/a/:id', 201, false], ['(unmatched)', 404, false]],
      );
    });

    test("Fastify's own HTTP/2 server, with a body", async (t) => {
      const app = await serve(
        t,
        (root) => root.post('/h2/:id', async ({ body }) => String(increment('n', body.n))),
        { server: { http2: true, forceCloseConnections: undefined } },
      );
      const session = http2.connect(app.url);
      const stream = session.request({ ':method': 'POST', ':path': '/h2/1', ...JSON_BODY.headers });
      await once(stream.end('{"n":3}').resume(), 'close');
      session.close();
      const [{ route, status, aborted, counters }] = await app.records();
      assert.deepEqual([route, status, aborted, counters[0].value], ['/h2/:id', 200, false, 3]);
    });

    test('pages take a prefix and the guards of their scope, and count if they come later', async (t) => {
      const kept = memory();
      const sink = Object.assign(fanout(kept, prometheus(), inspector({ token: 'secret' })), {
        records: kept.records,
      });
      const admin = async (scope) => {
        scope.addHook('preHandler', async ({ headers }, reply) =>
          headers['x-key'] ? undefined : reply.code(401).send(),
        );
        scope.register(endpoints(sink), { prefix: '/admin' });
      };
      const app = await serve(t, (root) => root.register(admin), { sink });
      const headers = { 'x-key': '1', authorization: 'Bearer secret' };
      const answers = [await app.recordOf('/admin/metrics')];
      for (const path of [
        '/admin/metrics',
        '/admin/metrics/?a=/metrics',
        '/admin/_reqstats/data.json',
        '/metrics',
      ])
        answers.push(await app.recordOf(path, { headers }));
      assert.deepEqual(
        answers.map(({ route, status }) => [route, status]),
        [
          ['/admin/metrics', 401],
          ['/metrics', 200],
          ['/metrics', 200],
          ['/_reqstats/data.json', 200],
          ['(unmatched)', 404],
        ],
      );
      const entered = await app.get('/admin/_reqstats?token=secret', { headers });
      assert.match(entered.headers['set-cookie'][0], /; Path=\/admin\/_reqstats;/);
    });

    test('options given to register() stop the app from starting', async () => {
      await assert.rejects(
        async () => Fastify().register(metrics(memory()), { timeRequests: true }).ready(),
        {
          code: 'INVALID_CONFIG',
          message: /timeRequests.*metrics\(sink, options\)/,
        },
      );
    });
  });
}
