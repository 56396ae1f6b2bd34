// ESM's `import` of a CommonJS package does not pass `require`, but it does pass `Module.prototype.load`.

import Module from 'node:module';
import { type Method, patch } from '../support/patch.js';
import { found, recording } from './state.js';

export type Exports = Record<string, Method>;

export interface Package {
  /** As the line at the start names it. */
  readonly name: string;
  /** The package's name and one of its files. A version may follow the name, as in an alias. */
  readonly file: string;
  /** The line names what lies below it, such as an ORM's driver. */
  readonly isUnnamed?: boolean;
  /** Runs before anybody else has the file's exports. */
  hook?(exports: Exports): void;
}

const FILE = /^.*\/node_modules\/((?:@[^/]+\/)?[^/]+)\/(.+)$/s;

/** Watches Node's loader, and returns what another loader may call with each file that it has run. */
export function watchLoads(packages: readonly Package[]): (file: string, exports: Exports) => void {
  const byFile = new Map(packages.map((each) => [each.file, each]));
  function loaded(file: string, exports: Exports): void {
    const [, name = '', path] = FILE.exec(String(file).replaceAll('\\', '/')) ?? [];
    const known =
      byFile.get(`${name}/${path}`) ?? byFile.get(`${name.replace(/-?(?<!\d)\d+$/, '')}/${path}`);
    if (!known) return;
    try {
      known.hook?.(exports);
      if (!known.isUnnamed) found.add(known.name);
    } catch (error) {
      recording.say(`this version of ${known.name} is not recorded (${error}).`);
    }
  }
  patch(Module.prototype, 'load', (load, module, args) => {
    const result = Reflect.apply(load, module, args);
    loaded(args[0] as string, module.exports);
    return result;
  });
  return loaded;
}
