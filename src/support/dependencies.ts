import { join } from 'node:path';
import { node } from './node.js';

interface Manifest {
  name?: string;
  version?: string;
  scripts?: Record<string, string>;
  dependencies?: Record<string, string>;
}

/** Returns a folder's package.json, or an empty one if it cannot be read. */
export function manifestIn(folder: string): Manifest {
  try {
    return { ...JSON.parse(node.fsSync.readFileSync(join(folder, 'package.json'), 'utf8').trim()) };
  } catch {
    return {};
  }
}

/** Says whether the package.json of the working folder depends on this package. No hook sees an ES module load. */
export function dependsOn(name: string): boolean {
  return manifestIn('.').dependencies?.[name] !== undefined;
}
