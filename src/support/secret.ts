import type { IncomingHttpHeaders } from 'node:http';
import { node } from './node.js';

/** In a time that tells nothing of where they differ. */
export function isSame(a: string, b: string): boolean {
  const digest = (text: string): Buffer => node.crypto.createHash('sha256').update(text).digest();
  return node.crypto.timingSafeEqual(digest(a), digest(b));
}

export function hasBearer({ authorization = '' }: IncomingHttpHeaders, token: string): boolean {
  return isSame(/^Bearer +(.+)/i.exec(authorization)?.[1] ?? '', token);
}
