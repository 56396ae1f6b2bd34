import { node } from '../support/node.js';

/** Names this process or thread for people, as in `worker 2 (pid 4711)`. */
export function processName(): string {
  const { isMainThread, threadId } = node.threads;
  const role = isMainThread
    ? node.cluster.worker && `worker ${node.cluster.worker.id}`
    : `thread ${threadId}`;
  return role ? `${role} (pid ${process.pid})` : `process ${process.pid}`;
}
