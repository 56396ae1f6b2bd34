// ESM's `import` of a CommonJS package does not pass `require`, but it does pass `Module.prototype.load`.

import Module from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { manifestIn } from '../support/dependencies.js';
import { node } from '../support/node.js';
import { type Method, patch } from '../support/patch.js';
import { found, miss } from './state.js';

export type Exports = Record<string, Method>;

export interface Package {
  /** As the line at the start names it. */
  readonly name: string;
  /** The package's name and one of its files. A version may follow the name, as in an alias. */
  readonly file: string;
  /** Its loading is no news for the line, which names what lies below it, or waits until it serves. */
  readonly isUnnamed?: boolean;
  /** The first major version that is supported. An older one is named when it loads, or when its export `usedBy` is called. */
  readonly since?: { major: number; words: string; usedBy?: string };
  /** Runs before anybody else has the file's exports. */
  hook?(exports: Exports): void;
}

const FILE = /^.*\/node_modules\/((?:@[^/]+\/)?[^/]+)\/(.+)$/s;

const met = new Set<Package>();

function meet(known: Package, exports: Exports): void {
  met.add(known);
  try {
    known.hook?.(exports);
    if (!known.isUnnamed) found.add(known.name);
  } catch (error) {
    miss(`this version of ${known.name} is not recorded (${error}).`);
  }
}

/** No hook sees an ES module load. So this imports the app's copy of the file, which Node has at hand already, and says whether the package is there. */
export function meetModule(known: Package, file: string | undefined): boolean {
  if (met.has(known) || !file) return met.has(known);
  const { existsSync, realpathSync } = node.fsSync;
  const main = process.argv[1] ?? '';
  const path = [existsSync(main) ? realpathSync(main) : undefined, resolve('package.json')]
    .flatMap((from) => (from ? placesOf(file, from) : []))
    .find((each) => existsSync(each));
  if (!path) return false;
  met.add(known);
  import(pathToFileURL(path).href).then(
    (exports) => meet(known, exports),
    (error) => miss(`${known.name} is not recorded (${error}).`),
  );
  return true;
}

interface WithPnp {
  findPnpApi?(from: string): { resolveToUnqualified(file: string, from: string): string } | null;
}

/** Returns where a package's file may lie for the module `from`, whatever the package exports. */
function placesOf(file: string, from: string): string[] {
  const yarn = (Module as WithPnp).findPnpApi?.(from);
  try {
    if (yarn) return [yarn.resolveToUnqualified(file, from)];
  } catch {
    // Yarn refuses a package that the app does not depend on.
  }
  return (
    Module.createRequire(from)
      .resolve.paths(file)
      ?.map((folder) => resolve(folder, file)) ?? []
  );
}

/** Says whether the package in this folder is supported, and tells the user if it is not. */
function isSupported({ since }: Package, folder: string, exports: Exports): boolean {
  if (!since) return true;
  const { name, version } = manifestIn(folder);
  if (!(Number.parseInt(version ?? '', 10) < since.major)) return true;
  const text = `version ${version} of ${name} is not supported, so its calls are not timed. reqstats needs ${since.words}.`;
  if (!since.usedBy) miss(text);
  else
    patch(exports, since.usedBy, (use, self, args) => {
      miss(text);
      return Reflect.apply(use, self, args);
    });
  return false;
}

/** Watches Node's loader, and returns what another loader may call with each file that it has run. */
export function watchLoads(packages: readonly Package[]): (file: string, exports: Exports) => void {
  const byFile = new Map(packages.map((each) => [each.file, each]));
  function loaded(file: string, exports: Exports): void {
    const [, name = '', path = ''] = FILE.exec(String(file).replaceAll('\\', '/')) ?? [];
    const known =
      byFile.get(`${name}/${path}`) ?? byFile.get(`${name.replace(/-?(?<!\d)\d+$/, '')}/${path}`);
    if (known && isSupported(known, file.slice(0, -path.length), exports)) meet(known, exports);
  }
  patch(Module.prototype, 'load', (load, module, args) => {
    const result = Reflect.apply(load, module, args);
    loaded(args[0] as string, module.exports);
    return result;
  });
  return loaded;
}
