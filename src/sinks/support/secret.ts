import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';

/** In a time that tells nothing of where they differ. */
export function isSame(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}

export function hasBearer({ authorization = '' }: IncomingHttpHeaders, token: string): boolean {
  return isSame(/^Bearer +(.+)$/i.exec(authorization)?.[1] ?? '', token);
}
