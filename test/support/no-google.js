// Imported by every test, through common.js. After it neither this process nor a child can find
// Google credentials or reach a real metadata address.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** What the stub answers, by path below /computeMetadata/v1/. All else is 404. */
export const metadata = new Map();

const stub = createServer((req, res) => {
  const value = metadata.get(req.url.replace('/computeMetadata/v1/', ''));
  res
    .writeHead(value === undefined ? 404 : 200, {
      'metadata-flavor': 'Google',
      connection: 'close',
    })
    .end(value);
});
await once(stub.listen(0, '127.0.0.1').unref(), 'listening');

const home = mkdtempSync(join(tmpdir(), 'reqstats-home-'));
process.on('exit', () => rmSync(home, { recursive: true, force: true }));

for (const name of Object.keys(process.env)) {
  if (
    /^(google_|gcloud_|gce_|cloudsdk_|k_service|gae_|cloud_run_|dd_|otel_|metadata_server)|^(https?|grpc|all)_proxy$/i.test(
      name,
    )
  ) {
    delete process.env[name];
  }
}
Object.assign(process.env, {
  GCE_METADATA_HOST: `127.0.0.1:${stub.address().port}`,
  HOME: home,
  APPDATA: home,
});
