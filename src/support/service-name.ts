import { basename } from 'node:path';

/** What this app is most likely called, by the platform's word, or else npm's or its folder's. */
export function defaultServiceName(): string {
  const { OTEL_SERVICE_NAME, K_SERVICE, CLOUD_RUN_JOB, GAE_SERVICE, npm_package_name } =
    process.env;
  return (
    OTEL_SERVICE_NAME ||
    K_SERVICE ||
    CLOUD_RUN_JOB ||
    GAE_SERVICE ||
    npm_package_name ||
    basename(process.cwd()) ||
    'node'
  );
}
