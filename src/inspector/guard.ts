import type { IncomingMessage } from 'node:http';
import { node } from '../support/node.js';
import { hasBearer, isSame } from '../support/secret.js';

const MAX_COOKIES = 8;

/** Lets in those who know the token. The caller's address proves nothing: a proxy is local too. */
export class TokenGuard {
  /** Cookies ignore ports, so each inspector on a host needs a name of its own. */
  private readonly cookieName: string;
  private readonly cookieValue: string;

  constructor(private readonly token: string) {
    const derive = (purpose: string): string =>
      node.crypto.createHmac('sha256', token).update(purpose).digest('hex');
    this.cookieName = `reqstats_${derive('name').slice(0, 8)}`;
    this.cookieValue = derive('value');
  }

  /** People also paste the whole link, or a space with the token. */
  isToken(text: string | null): boolean {
    return (
      text !== null &&
      [text, text.trim().replace(/^.*[?&]token=/, '')].some((each) => isSame(each, this.token))
    );
  }

  admits({ headers }: IncomingMessage): boolean {
    if (hasBearer(headers, this.token)) return true;
    // A browser sends one for each path that it was set for. Hashing every cookie would be slow.
    const cookies = (headers.cookie ?? '').split(`${this.cookieName}=`, MAX_COOKIES + 1).slice(1);
    return cookies.some((rest) => isSame(/^[^;\s]*/.exec(rest)?.[0] ?? '', this.cookieValue));
  }

  /** Only for the inspector's own path, so that it stays out of the app's requests and logs. */
  cookieFor(req: IncomingMessage & { originalUrl?: string }): string {
    const [path = ''] = (req.originalUrl ?? req.url ?? '').split('?');
    const scope = /^(?:\/[\w.~%-]+)+\/?$/.test(path) ? path.replace(/\/$/, '') : '/';
    const isSecure = 'encrypted' in req.socket || req.headers['x-forwarded-proto'] === 'https';
    return `${this.cookieName}=${this.cookieValue}; Path=${scope}; HttpOnly; SameSite=Lax${isSecure ? '; Secure' : ''}`;
  }
}

/** A client that names no origin is no browser, and so cannot be another site's tool. */
export function isSameOrigin({ headers }: IncomingMessage): boolean {
  const { origin, host, 'sec-fetch-site': site, 'x-forwarded-host': forwarded } = headers;
  if (site !== undefined) return site === 'same-origin';
  return (
    origin === undefined ||
    (URL.canParse(origin) && [host, forwarded].includes(new URL(origin).host))
  );
}
