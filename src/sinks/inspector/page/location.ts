import { useEffect, useState } from 'preact/hooks';

export function linkTo(view: string, argument?: string): string {
  return argument === undefined ? `#/${view}` : `#/${view}/${encodeURIComponent(argument)}`;
}

/** The view that the address names. */
export function useLocation(): { view: string; argument: string } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = (): void => setHash(location.hash);
    addEventListener('hashchange', update);
    return () => removeEventListener('hashchange', update);
  }, []);
  const [, view, argument = ''] = hash.split('/');
  try {
    return { view: view || 'routes', argument: decodeURIComponent(argument) };
  } catch {
    return { view: 'routes', argument: '' };
  }
}
