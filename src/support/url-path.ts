import { copyText } from './text.js';

export const MAX_PATH_BYTES = 1024;
const PLAIN = /^\/[^?#]{0,1023}$/;

/** The path of a request's target, without the query, and without a proxy request's host and password. */
export function pathOf(url: string): string {
  if (PLAIN.test(url)) return url;
  const path = /^(?:[a-z][\w+.-]*:\/\/[^/?#]*)?([^?#]*)/i.exec(url)?.[1];
  return copyText(path || '/', MAX_PATH_BYTES);
}
