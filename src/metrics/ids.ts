import { randomBytes } from 'node:crypto';

const SUFFIXES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));
const processId = randomBytes(6).toString('hex');
let count = 0;
let stem = '';

/** An id that is unique across processes. Only one call in 256 pays for formatting a number. */
export function nextId(): string {
  const low = count % 256;
  if (low === 0) stem = `${processId}-${(count / 256).toString(16)}`;
  count++;
  return stem + SUFFIXES[low];
}
