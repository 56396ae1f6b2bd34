import { unescape as decode } from 'node:querystring';
import type { CallTarget } from '../../model/call.js';
import type { Sent } from '../../model/witness.js';

/** Values cannot tell `?page=2` from `?id=2`, so the name decides. */
const BOUND =
  /page|offset|skip|cursor|after|before|since|until|marker|^(?:start|from|to)|(?:next|continuation).?token/i;

/** The steps of the path and the values of the query are the keys. No body is seen. */
export function httpSent({ method, host, port, path }: CallTarget, url: string): Sent {
  const steps = path.split('/').slice(1);
  const query = [...new URLSearchParams(/\?(.*)/s.exec(url)?.[1])];
  const isPage = query.some(([name]) => BOUND.test(name));
  const isWrite = method !== 'GET' && method !== 'HEAD';
  const byName = new Map<string, string[]>();
  for (const [name, value] of isPage ? [] : query)
    byName.set(name, [...(byName.get(name) ?? []), ...value.split(',')]);
  const keys = [
    ...steps.filter((_, i) => !/^pages?$/i.test(steps[i - 1] ?? '')).map((step) => decode(step)),
    ...byName.values(),
  ];
  return {
    target: String(port),
    shape: `${method} ${host}`,
    steps,
    keys,
    rest: url,
    isWrite,
    isPartial: isWrite && !isPage,
  };
}
