import { randomBytes } from 'node:crypto';

const prefix = `${randomBytes(6).toString('hex')}-`;
let count = 0;

/** An id that is unique across processes. */
export function nextId(): string {
  return prefix + count++;
}
