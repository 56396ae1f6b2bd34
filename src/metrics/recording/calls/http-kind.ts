import { pathOf } from '../../../support/url-path.js';
import { type CallKind, type CallTarget, SERVER } from '../../model/call.js';
import { METHOD, methodLabel } from '../../model/labels.js';
import { HTTP_CLIENT_DURATION } from '../../model/names.js';

export type Address = Pick<CallTarget, 'host' | 'port'>;

const ADDRESS = /^(?:(\w+):\/\/)?(?:[^/?#]*@)?(?:\[(.*?)\]|([^:/?#]*))(?::(\d+))?/;
/** A request whose query has one of these asks for one page of a list. */
const PAGING =
  /[?&](?:page|offset|skip|cursor|after|starting_after|marker|(?:page|next|continuation)[-_]?token)=/i;
/** What the last request had, since most are like it. */
let last = { url: '', address: { host: '', port: 80 } };

/** Of a URL, or of `host:port`. */
export function addressOf(url: string): Address {
  if (url === last.url) return last.address;
  const [, scheme, v6, name = '', port] = ADDRESS.exec(url) ?? [];
  const address = {
    host: (v6 ?? name).toLowerCase(),
    port: Number(port ?? (scheme === 'https' ? 443 : 80)),
  };
  // More than an origin may hold a secret.
  if (!/@|\/\/.*[/?#]/.test(url)) last = { url, address };
  return address;
}

/** A request to a forward proxy has its real address in place of a path. */
export function httpKind(method: string, peer: Address, url: string): CallKind {
  const isTunnel = method === 'CONNECT';
  const { host, port } = isTunnel || /^https?:\/\//i.test(url) ? addressOf(url) : peer;
  const path = isTunnel ? '/' : pathOf(url);
  return {
    name: HTTP_CLIENT_DURATION,
    labels: { [METHOD]: methodLabel(method), [SERVER]: host || '_OTHER' },
    details: PAGING.test(url) ? { path, port, paging: true } : { path, port },
    target: { method, host, port, path },
  };
}
