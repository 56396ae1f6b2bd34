import { defaultServiceName } from '../../service/identity.js';
import { node } from '../../support/node.js';
import { googleLocation } from '../support/google-location.js';
import type { Metadata } from './connection.js';
import type { StackdriverOptions } from './options.js';
import type { Writer } from './time-series.js';

/** An identity that no other process has, since a series may have only one writer. */
export async function identifyWriter(
  { resource: given, taskId: stableId }: Pick<StackdriverOptions, 'resource' | 'taskId'>,
  metadata: Metadata | undefined,
): Promise<Writer> {
  const taskId = stableId ?? randomTaskId();
  if (given) {
    return {
      resource: { type: given.type, labels: { ...given.labels } },
      labels: { reqstats_task: taskId },
    };
  }
  const location = metadata && (await googleLocation(metadata));
  const labels = {
    location: location || 'global',
    namespace: 'default',
    // A stable id carries its stored series on, so their job must stay what it was.
    job: defaultServiceName(stableId ? undefined : workloadName()),
    task_id: taskId,
  };
  return { resource: { type: 'generic_task', labels }, labels: {} };
}

/** Containers often share both host name and pid. */
function randomTaskId(): string {
  return `${node.os.hostname()}-${process.pid}-${node.crypto.randomBytes(4).toString('hex')}`;
}

/** A pod is named after its workload, with a number or with random letters that are never vowels. */
function workloadName(): string | undefined {
  const { CLOUD_RUN_WORKER_POOL, KUBERNETES_SERVICE_HOST, HOSTNAME } = process.env;
  const pod = KUBERNETES_SERVICE_HOST && HOSTNAME;
  return CLOUD_RUN_WORKER_POOL || pod?.replace(/(?:-[^-aeiou]{6,10})?-[^-aeiou]{5}$|-\d+$/, '');
}
