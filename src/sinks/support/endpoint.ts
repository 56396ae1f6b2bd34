import { unescape as decode } from 'node:querystring';

/** A URL with `path` if it has none. Its user and password become a header, and so show in no message. */
export function endpointOf(
  text: string,
  path: string,
): { url: URL; headers: Record<string, string> } {
  const url = new URL(text);
  const credentials = Buffer.from(decode(`${url.username}:${url.password}`)).toString('base64');
  const headers = url.username ? { authorization: `Basic ${credentials}` } : {};
  url.username = '';
  url.password = '';
  if (url.pathname === '/') url.pathname = path;
  return { url, headers };
}
