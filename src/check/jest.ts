// Jest runs each test file in a sandbox, with a module loader of its own.

import vm from 'node:vm';
import type { Exports, Package } from '../register/loads.js';
import { hasMethods, type Method, patch } from '../support/patch.js';

interface JestModule {
  filename: string;
  exports: Exports;
}

/** The keys that follow a request. They must be one for the app's copy of reqstats, in its sandbox, and the check's. */
const FOLLOWS_REQUEST =
  /\.(?:context|callWatchers|observation|outboxes|textBytes|outgoingHttp|\w+Hooks|subAppRouters|koaMonitored|timedClients|clientSetups|sqliteDatabases|postgresProxies)$/;

/** Gives the thread's own global object for such a key. Release 0.4.0 asks only for those, and passes none. */
export function homeOf(key?: symbol): object | undefined {
  return !key || FOLLOWS_REQUEST.test(key.description ?? '') ? globalThis : undefined;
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
