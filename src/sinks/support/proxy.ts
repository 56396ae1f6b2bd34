import { node } from '../../support/node.js';

/** Returns the option by which a new agent uses the proxy that Node's own does, as after `NODE_USE_ENV_PROXY=1`. */
export function proxyOption(): object {
  const { proxyEnv } = (node.http.globalAgent as { options?: { proxyEnv?: object } }).options ?? {};
  return proxyEnv ? { proxyEnv: { ...proxyEnv } } : {};
}
