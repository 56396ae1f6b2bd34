import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { close, flush, track } from 'reqstats';
import { csv, fanout, inspector, log, memory, zipkin } from 'reqstats/sinks';
import { collectErrors, listen, SEED, send, tempFolder, until } from '../support/common.js';
import { adapters, onExpress, serve } from '../support/frameworks.js';

const redact = (text) => text.replace(/sk_[a-z]{12}/g, '[key]');
const LETTERS = 'qzjxqzjxqzjx';
const SECRET = `sk_${LETTERS}`;
/** Half a secret is a leak too. */
const LEAK = /(?<!ta)sk_q|qzjx/;

for (const framework of adapters) {
  test(`${framework.name}: the path, the message and the stack are redacted`, async (t) => {
    const fail = () => {
      throw new Error(`${SECRET} has expired`, { cause: new Error(`no ${SECRET}`) });
    };
    const app = await serve(t, framework, (router) => router.get('/keys/:key', fail), { redact });
    const { path, error } = await app.recordOf(`/keys/${SECRET}`);
    assert.deepEqual([path, error.message], ['/keys/[key]', '[key] has expired']);
    assert.match(
      error.stack,
      /^Error: \[key\] has expired\n {4}at .*Caused by: Error: no \[key\]/s,
    );
    assert.deepEqual(app.errors, []);
  });
}

test('no sink, page or report has what redact removed, wherever a text is cut', async (t) => {
  const seen = [];
  const upstream = await listen(t, (_req, res) => res.end());
  const receiver = await listen(t, async (req, res) => {
    seen.push(String(Buffer.concat(await req.toArray())));
    res.writeHead(202).end();
  });
  const include = ['path', 'error'];
  const [file, kept] = [join(tempFolder(t), 'all.csv'), memory()];
  const sink = fanout(
    kept,
    inspector({ token: 'secret' }),
    csv({ path: file }),
    zipkin({ url: receiver, include, sampleRate: 1 }),
    log({ include, logger: { info: (...args) => seen.push(JSON.stringify(args)) } }),
  );
  const page = async (path) => {
    const { status, text } = await send(`${app.url}/_reqstats${path}`, {
      headers: { authorization: 'Bearer secret' },
    });
    assert.equal(status, 200, path);
    seen.push(text);
    return text;
  };
  let message;
  async function handler({ req }) {
    await (await fetch(upstream + req.url)).text();
    await page('/view.json?name=running');
    throw new Error(message, { cause: new Error(message) });
  }
  const app = await serve(t, onExpress, (router) => router.get('/*any', handler), {
    sink,
    redact,
    timeRequests: true,
    timeCalls: true,
  });
  // The bounds of a path, a message and a stack lie among these lengths.
  const nearBound = fc
    .tuple(fc.constantFrom(16, 256, 512, 1024, 2048, 4096, 8000), fc.integer({ min: -16, max: 2 }))
    .map(([bound, offset]) => 'a'.repeat(bound + offset));
  await fc.assert(
    fc.asyncProperty(nearBound, nearBound, async (inPath, inMessage) => {
      message = `${inMessage}${SECRET} and ${SECRET}`;
      assert.equal((await app.get(`/${inPath.slice(2)}/${SECRET}/x`)).status, 500);
    }),
    { ...SEED, numRuns: 60 },
  );
  await until(() => flush(sink).then(() => kept.records.length >= 60), 'the records');
  await page('/data.json');
  await page(`/request.json?id=${kept.records.at(-1).id}`);
  await page('/report.html');
  await close(sink);
  const all = [...seen, JSON.stringify(kept.records), readFileSync(file, 'utf8')];
  assert.deepEqual(
    all.filter((text) => LEAK.test(text)),
    [],
  );
  assert.ok(all.filter((text) => text.includes('[key]')).length > 20);
});

for (const [name, broken] of Object.entries({
  throws: () => assert.fail('broken'),
  'returns nothing': () => {},
  'returns a number': () => 1,
  'is async': async (text) => text,
})) {
  test(`a redact that ${name} leaves the texts out, and is reported`, async (t) => {
    const fail = () => Promise.reject(new RangeError(SECRET));
    const app = await serve(t, onExpress, (router) => router.get('/:key', fail), {
      redact: broken,
    });
    const record = await app.recordOf(`/${SECRET}`);
    assert.deepEqual(
      [record.status, record.route, record.path, record.error],
      [500, '/:key', undefined, { type: 'RangeError', message: '' }],
    );
    assert.match(app.errors[0].message, /redact/);
    assert.doesNotMatch(app.errors.map(({ message }) => message).join(), LEAK);
  });
}

test('a further mount without redact gets the texts as they are', async (t) => {
  const plain = memory();
  const fail = () => Promise.reject(new Error(SECRET));
  const app = await serve(t, onExpress, (router) => router.get('/:key', fail), {
    redact,
    before: [onExpress.metrics(plain)],
  });
  assert.doesNotMatch(JSON.stringify(await app.recordOf(`/${SECRET}`)), LEAK);
  await flush(plain);
  assert.deepEqual([plain.records[0].path, plain.records[0].error.message], [`/${SECRET}`, SECRET]);
});

test("a job's error is redacted for the sink, and thrown on as it was", async () => {
  const [sink, { onError }, error] = [memory(), collectErrors(), new Error(SECRET)];
  await assert.rejects(
    track(sink, 'job', () => Promise.reject(error), { redact, onError }),
    (thrown) => thrown === error && thrown.message === SECRET,
  );
  await flush(sink);
  assert.equal(sink.records[0].error.message, '[key]');
  assert.doesNotMatch(JSON.stringify(sink.records), LEAK);
});
