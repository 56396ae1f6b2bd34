import { useEffect, useState } from 'preact/hooks';

const POLL_MS = 1000;

export function resourceUrl(name: string, query: Record<string, string> = {}): string {
  const url = new URL(name, import.meta.url);
  url.search = new URLSearchParams(query).toString();
  return url.href;
}

interface Polled<T> {
  /** The last good answer, which outlives a later failure. */
  data?: T | undefined;
  /** The status of the last answer if it was bad, or 0 if there was none. */
  failure?: number;
}

/** Fetches `url` every second while the tab is visible. */
export function usePolled<T>(url: string): Polled<T> {
  const [state, setState] = useState<Polled<T>>({});
  useEffect(() => {
    let timer = 0;
    let isActive = true;
    const poll = async (isFirst: boolean): Promise<void> => {
      const answer = isFirst || !document.hidden ? await load<T>(url) : undefined;
      if (!isActive) return;
      if (answer) setState(({ data }) => ({ data, ...answer }));
      if (answer?.failure !== 404) timer = setTimeout(poll, POLL_MS, false);
    };
    void poll(true);
    return () => {
      isActive = false;
      clearTimeout(timer);
    };
  }, [url]);
  return state;
}

async function load<T>(url: string): Promise<Polled<T>> {
  try {
    const response = await fetch(url);
    return response.ok ? { data: await response.json() } : { failure: response.status };
  } catch {
    return { failure: 0 };
  }
}
