// Jest runs each test file in a sandbox, with a module loader of its own.

import vm from 'node:vm';
import type { Exports, Package } from '../register/loads.js';
import { hasMethods, type Method, patch } from '../support/patch.js';

interface JestModule {
  filename: string;
  exports: Exports;
}

/** `loaded` hears of each module that Jest runs, and `entered` of each new sandbox. */
export function jestRuntime(
  loaded: (file: string, exports: Exports) => void,
  entered: () => void,
): Package {
  const sandboxes = new WeakSet<object>();
  function ran(sandbox: object, module: JestModule): void {
    if (!sandboxes.has(sandbox)) entered();
    sandboxes.add(sandbox);
    loaded(module.filename, module.exports);
  }
  function hook(exports: Exports): void {
    const runtime: object = exports.default?.prototype;
    // Jest 30 has moved this method out of reach, and compiles each module as a function.
    if (hasMethods(runtime, '_execModule')) {
      patch(runtime, '_execModule', (exec, self, args) => {
        const result = exec.apply(self, args);
        ran(self, args[0] as JestModule);
        return result;
      });
      return;
    }
    patch(vm, 'compileFunction', (compile, self, args) => {
      const compiled = compile.apply(self, args) as Method;
      const [, names, options] = args as [string, string[]?, vm.CompileFunctionOptions?];
      const sandbox = options?.parsingContext;
      if (!sandbox || names?.[0] !== 'module') return compiled;
      return function (this: unknown, ...given: unknown[]): unknown {
        const result = compiled.apply(this, given);
        ran(sandbox, given[0] as JestModule);
        return result;
      };
    });
  }
  return { name: 'Jest', file: 'jest-runtime/build/index.js', hook, isUnnamed: true };
}
