// Random apps run with and without reqstats. Their answers, and what each handler sees, must not differ.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { memory } from 'reqstats/sinks';
import { collectErrors, listen, runsOf, send } from '../support/common.js';
import { clientOf, expresses, koas } from '../support/frameworks.js';
import * as random from '../support/random-apps.js';

const KINDS = [
  [expresses, random.expressApps, random.buildExpress, (_req, _res, next) => next()],
  [koas, random.koaApps, random.buildKoa, (_ctx, next) => next()],
];

for (const [frameworks, apps, build, nothing] of KINDS) {
  for (const framework of frameworks) {
    test(`${framework.name}: a random app cannot tell that we are there, and gets the right labels`, async (t) => {
      const { errors, onError } = collectErrors();
      const kinds = new Set();
      let listener;
      const url = await listen(t, (req, res) => listener(req, res));
      function runner(tree, first) {
        const steps = [];
        const app = build(framework, tree, first, (step) => steps.push(step));
        return async ({ method, path }) => {
          listener = app;
          const { status, text } = await send(url + path, { method });
          // Express' own error page has the stack.
          return { status, text: text.split('<pre>Error')[0], steps: steps.splice(0) };
        };
      }
      const property = fc.asyncProperty(apps, random.requests, async (tree, requests) => {
        const sink = memory();
        const without = runner(tree, nothing);
        const withUs = runner(tree, framework.metrics(sink, { timeRequests: true, onError }));
        for (const [i, request] of requests.entries()) {
          const expected = await without(request);
          assert.deepEqual(await withUs(request), expected);
          const { route } = (await clientOf(url, sink).records(i + 1))[i];
          const labels = random.labelsOf(expected.steps);
          assert.ok(labels.includes(route), `${request.path}: ${route} for ${labels}`);
          kinds.add(/unmatched|\*$|:/.exec(route)?.[0]);
        }
      });
      await fc.assert(property, runsOf(Number(process.env.RUNS ?? 150)));
      assert.deepEqual([errors, kinds.size], [[], 4]);
    });
  }
}
