import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { defaultServiceName } from '../../support/service-name.js';
import { within } from '../../support/within.js';
import type { Metadata } from './connection.js';
import type { StackdriverOptions } from './options.js';
import type { Writer } from './time-series.js';

const METADATA_TIMEOUT_MS = 3000;

/** An identity that no other process has, since a series may have only one writer. */
export async function identifyWriter(
  { resource: given, taskId = randomTaskId() }: Pick<StackdriverOptions, 'resource' | 'taskId'>,
  metadata: Metadata | undefined,
): Promise<Writer> {
  if (given) {
    return {
      resource: { type: given.type, labels: { ...given.labels } },
      labels: { reqstats_task: taskId },
    };
  }
  const location =
    metadata && (await within(METADATA_TIMEOUT_MS, locate(metadata)).catch(() => undefined));
  const labels = {
    location: location || 'global',
    namespace: 'default',
    job: defaultServiceName(),
    task_id: taskId,
  };
  return { resource: { type: 'generic_task', labels }, labels: {} };
}

/** Containers often share both host name and pid. */
function randomTaskId(): string {
  return `${hostname()}-${process.pid}-${randomBytes(4).toString('hex')}`;
}

async function locate(metadata: Metadata): Promise<string | undefined> {
  if (!(await metadata.isAvailable())) return undefined;
  const path = await metadata.instance('region').catch(() => metadata.instance('zone'));
  return String(path).split('/').at(-1);
}
