import { basename } from 'node:path';
import { node } from '../support/node.js';

/** Returns what this app is most likely called, by the platform's word, npm's, `guess`, or else its folder's. */
export function defaultServiceName(guess?: string): string {
  const { OTEL_SERVICE_NAME, K_SERVICE, CLOUD_RUN_JOB, GAE_SERVICE, npm_package_name } =
    process.env;
  return (
    OTEL_SERVICE_NAME ||
    K_SERVICE ||
    CLOUD_RUN_JOB ||
    GAE_SERVICE ||
    npm_package_name ||
    guess ||
    basename(process.cwd()) ||
    'node'
  );
}

/** What tells this process or thread from the others that run the same app with the same settings. */
export function workerName(): string | undefined {
  // PM2's number outlasts a restart, where that of a cluster's worker does not.
  const instance = /^\d+$/.exec(process.env.NODE_APP_INSTANCE ?? '')?.[0];
  const parts = [
    instance ?? node.cluster.worker?.id,
    node.threads.isMainThread ? undefined : `t${node.threads.threadId}`,
  ];
  return parts.filter((part) => part !== undefined).join('-') || undefined;
}
