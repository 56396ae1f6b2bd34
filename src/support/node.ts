import { createRequire } from 'node:module';

/** `getBuiltinModule` came with Node 20.16. Any path will do to find Node's own modules. */
const loadBuiltin: NodeJS.Require | typeof process.getBuiltinModule =
  process.getBuiltinModule ?? createRequire(process.execPath);

/** Node's modules that take milliseconds to load, and that only some sinks need. Each loads when first read. */
export const node = {
  get cluster(): typeof import('node:cluster').default {
    return loadBuiltin('node:cluster') as never;
  },
  get crypto(): typeof import('node:crypto') {
    return loadBuiltin('node:crypto');
  },
  get dgram(): typeof import('node:dgram') {
    return loadBuiltin('node:dgram');
  },
  get dns(): typeof import('node:dns/promises') {
    return loadBuiltin('node:dns/promises');
  },
  get fs(): typeof import('node:fs/promises') {
    return loadBuiltin('node:fs/promises');
  },
  get fsSync(): typeof import('node:fs') {
    return loadBuiltin('node:fs');
  },
  get http(): typeof import('node:http') {
    return loadBuiltin('node:http');
  },
  get https(): typeof import('node:https') {
    return loadBuiltin('node:https');
  },
  get inspector(): typeof import('node:inspector') {
    return loadBuiltin('node:inspector');
  },
  get net(): typeof import('node:net') {
    return loadBuiltin('node:net');
  },
  get os(): typeof import('node:os') {
    return loadBuiltin('node:os');
  },
  get stream(): typeof import('node:stream') {
    return loadBuiltin('node:stream');
  },
  get tty(): typeof import('node:tty') {
    return loadBuiltin('node:tty');
  },
  get util(): typeof import('node:util') {
    return loadBuiltin('node:util');
  },
  get v8(): typeof import('node:v8') {
    return loadBuiltin('node:v8');
  },
  get threads(): typeof import('node:worker_threads') {
    return loadBuiltin('node:worker_threads');
  },
  get zlib(): typeof import('node:zlib') {
    return loadBuiltin('node:zlib');
  },
};
