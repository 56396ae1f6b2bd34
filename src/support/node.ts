import { createRequire } from 'node:module';

/** `getBuiltinModule` came with Node 20.16. Any path will do to find Node's own modules. */
const load = process.getBuiltinModule ?? createRequire(process.execPath);

/** Node's modules that take milliseconds to load, and that only some sinks need. Each loads when first read. */
export const node = {
  get cluster(): typeof import('node:cluster').default {
    return load('node:cluster') as never;
  },
  get crypto(): typeof import('node:crypto') {
    return load('node:crypto');
  },
  get dgram(): typeof import('node:dgram') {
    return load('node:dgram');
  },
  get dns(): typeof import('node:dns/promises') {
    return load('node:dns/promises');
  },
  get fs(): typeof import('node:fs/promises') {
    return load('node:fs/promises');
  },
  get http(): typeof import('node:http') {
    return load('node:http');
  },
  get https(): typeof import('node:https') {
    return load('node:https');
  },
  get net(): typeof import('node:net') {
    return load('node:net');
  },
  get os(): typeof import('node:os') {
    return load('node:os');
  },
  get stream(): typeof import('node:stream') {
    return load('node:stream');
  },
  get util(): typeof import('node:util') {
    return load('node:util');
  },
  get v8(): typeof import('node:v8') {
    return load('node:v8');
  },
  get threads(): typeof import('node:worker_threads') {
    return load('node:worker_threads');
  },
  get zlib(): typeof import('node:zlib') {
    return load('node:zlib');
  },
};
