import { despiteStalls } from '../../support/stall.js';
import { within } from '../../support/within.js';

const TIMEOUT_MS = 3000;

interface Metadata {
  isAvailable(): Promise<boolean>;
  resetIsAvailableCache(): void;
  instance(path: string): Promise<unknown>;
}

/** Returns the region or zone that Google's metadata server names, if there is one. */
export function googleLocation(metadata: Metadata): Promise<string | undefined> {
  let attempts = 0;
  return despiteStalls(() => {
    if (attempts++ > 0) metadata.resetIsAvailableCache();
    return within(TIMEOUT_MS, locate(metadata));
  }).catch(() => undefined);
}

async function locate(metadata: Metadata): Promise<string | undefined> {
  if (!(await metadata.isAvailable())) throw new Error('There is no metadata server.');
  const path = await metadata.instance('region').catch(() => metadata.instance('zone'));
  return String(path).split('/').at(-1);
}
