import { within } from '../../support/within.js';

const TIMEOUT_MS = 3000;

interface Metadata {
  isAvailable(): Promise<boolean>;
  instance(path: string): Promise<unknown>;
}

/** The region or zone that Google's metadata server names, if there is one. */
export function googleLocation(metadata: Metadata): Promise<string | undefined> {
  return within(TIMEOUT_MS, locate(metadata)).catch(() => undefined);
}

async function locate(metadata: Metadata): Promise<string | undefined> {
  if (!(await metadata.isAvailable())) return undefined;
  const path = await metadata.instance('region').catch(() => metadata.instance('zone'));
  return String(path).split('/').at(-1);
}
