import { useEffect, useState } from 'preact/hooks';

/** An address is `#/view/argument?options`. */
export interface Place {
  view: string;
  argument: string;
  options: URLSearchParams;
}

export function here(): Place {
  const [path = '', query] = location.hash.split('?');
  const [, view, argument = ''] = path.split('/');
  const options = new URLSearchParams(query);
  try {
    return { view: view || 'problems', argument: decodeURIComponent(argument), options };
  } catch {
    return { view: 'problems', argument: '', options };
  }
}

/** The period stays as it is. */
export function linkTo(view: string, argument = '', options: Record<string, string> = {}): string {
  const all = Object.entries({ period: here().options.get('period') ?? '', ...options });
  const query = new URLSearchParams(all.filter(([, value]) => value !== '')).toString();
  return `#/${view}${argument && `/${encodeURIComponent(argument)}`}${query && `?${query}`}`;
}

/** This view, with one option changed. */
export function linkWith(option: string, value: string): string {
  const { view, argument, options } = here();
  return linkTo(view, argument, { ...Object.fromEntries(options), [option]: value });
}

export function usePlace(): Place {
  const [place, setPlace] = useState(here);
  useEffect(() => {
    const update = (): void => setPlace(here());
    addEventListener('hashchange', update);
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  return place;
}

// A link that leads to another view notes the reader's place, for when they come back.
history.scrollRestoration = 'manual';
addEventListener('click', ({ target }) => {
  const href = (target as Element).closest('a')?.getAttribute('href');
  if (href?.startsWith('#')) history.replaceState({ scrollY, href }, '');
});

/** Says whether the reader has come back to this view, and if so puts them where they were. */
export function returnToPlace(): boolean {
  const place: { scrollY: number; href: string } | null = history.state;
  if (!place) return false;
  document
    .querySelector<HTMLElement>(`main a[href="${CSS.escape(place.href)}"]`)
    ?.focus({ preventScroll: true });
  scrollTo(0, place.scrollY);
  return true;
}
