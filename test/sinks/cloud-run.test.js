// The life of a process on Cloud Run, against a model of the service and a stub of its metadata.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { runScript, send, sleep, startNode, until } from '../support/common.js';
import { metadata } from '../support/no-google.js';
import { otlpReceiver } from '../support/otlp-receiver.js';

metadata.set('instance', '{}').set('instance/region', 'projects/1/regions/europe-west1');

const withSink = (service, options, body) => `
  import { createServer } from 'node:http';
  import { createRequire } from 'node:module';
  import { close, flush, increment, track } from 'reqstats';
  import { metrics } from 'reqstats/http';
  import { otlp, stackdriver } from 'reqstats/sinks';
  const { grpc } = createRequire(import.meta.resolve('@google-cloud/monitoring'))('google-gax');
  const clientOptions = { servicePath: '127.0.0.1', port: ${service.port}, sslCreds: grpc.credentials.createInsecure(), universeDomain: 'googleapis.com' };
  const sink = stackdriver({ projectId: 'my-project', clientOptions, ${options} });
  ${body}`;
const BLOCK = (ms) => `Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${ms});`;
const SERVE = `
  const record = metrics(sink);
  const server = createServer((req, res) => record(req, res, () => {
    increment('n');
    res.end();
    if (req.url === '/flush') setImmediate(() => flush(sink, { timeoutMs: 60_000 }));
  })).listen(0, '127.0.0.1', () => console.log('port ' + server.address().port + '.'));
  process.once('SIGTERM', () => server.close(() => close(sink)));`;

describe('on Cloud Run', { concurrency: true }, () => {
  test('a slow start, no CPU between requests and SIGTERM lose nothing, and raise no alarm', async (t) => {
    const service = await CloudMonitoring.start(t);
    const source = withSink(
      service,
      'processMetrics: true',
      `await null; setImmediate(() => { ${BLOCK(3500)} ${SERVE} });`,
    );
    const app = startNode(t, ['--input-type=module', '-e', source], { env: { K_SERVICE: 'shop' } });
    const url = `http://127.0.0.1:${(await app.printed(/port (\d+)\./))[1]}`;
    await send(url);
    await send(`${url}/flush`);
    await until(() => service.total('n') === 2, 'the first write', 20_000);
    await sleep(200);
    app.child.kill('SIGSTOP');
    await sleep(6000);
    app.child.kill('SIGCONT');
    await send(url);
    app.child.kill('SIGTERM');
    const grace = setTimeout(() => app.child.kill('SIGKILL'), 10_000);
    const { code, stderr } = await app.exited;
    clearTimeout(grace);
    assert.deepEqual([code, stderr, service.total('n'), service.refusals], [0, '', 3, []]);
    const [{ resource }] = service.find('n');
    assert.deepEqual([resource.labels.location, resource.labels.job], ['europe-west1', 'shop']);
    const [longest] = service.find('nodejs.eventloop.delay.max');
    assert.ok(longest.value.doubleValue < 5.5, `a delay of ${longest.value.doubleValue} s`);
  });

  test('an export that times out while the process stands still is sent again, with no alarm', async (t) => {
    const receiver = await otlpReceiver(t);
    const source = `
      import { close, flush, track } from 'reqstats';
      import { otlp } from 'reqstats/sinks';
      const sink = otlp({ url: '${receiver.url}' });
      const alive = setInterval(() => {}, 1000);
      track(sink, 'job', (bag) => bag.increment('n'));
      await flush(sink, { timeoutMs: 60_000 });
      await close(sink);
      clearInterval(alive);`;
    const env = { OTEL_EXPORTER_OTLP_TIMEOUT: '1000' };
    const app = startNode(t, ['--input-type=module', '-e', source], { env });
    receiver.script.push(async () => {
      app.child.kill('SIGSTOP');
      await sleep(2500);
      app.child.kill('SIGCONT');
    });
    const { code, stderr } = await app.exited;
    assert.deepEqual([code, stderr, receiver.total('n')], [0, '', 1]);
  });

  const pod = (HOSTNAME) => ({ KUBERNETES_SERVICE_HOST: '127.0.0.1', HOSTNAME });
  test('a worker pool or a workload names the job, unless a stable id carries stored series on', async (t) => {
    for (const [env, options, job] of [
      [{ CLOUD_RUN_WORKER_POOL: 'mailers' }, '', 'mailers'],
      [pod('shop-api-7d9c6bf4b8-x2x5k'), '', 'shop-api'],
      [pod('ledger-2'), '', 'ledger'],
      [pod('ledger-2'), "taskId: 'two'", 'sinks'],
    ]) {
      const service = await CloudMonitoring.start(t);
      const body = "track(sink, 'job', () => increment('n')); await close(sink);";
      await runScript(t, withSink(service, options, body), {
        env: { ...env, npm_package_name: undefined },
        cwd: new URL('.', import.meta.url),
      });
      assert.equal(service.find('n')[0].resource.labels.job, job);
    }
  });
});
