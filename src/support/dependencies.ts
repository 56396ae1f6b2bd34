import { node } from './node.js';

/** Says whether the package.json of the working folder depends on this package. No hook sees an ES module load. */
export function dependsOn(name: string): boolean {
  try {
    return name in JSON.parse(node.fsSync.readFileSync('package.json', 'utf8')).dependencies;
  } catch {
    return false;
  }
}
