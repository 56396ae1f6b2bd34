import { node } from './node.js';

let prefix: string | undefined;
let count = 0;

/** An id that is unique across processes. */
export function nextId(): string {
  prefix ??= `${node.crypto.randomBytes(6).toString('hex')}-`;
  return prefix + count++;
}
