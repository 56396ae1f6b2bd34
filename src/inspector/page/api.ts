import { useEffect, useRef, useState } from 'preact/hooks';

import { type Report, viewKey } from '../json.js';

const POLL_MS = 1000;

const report: Report | null = JSON.parse(document.getElementById('report')?.textContent ?? 'null');
/** A report is the page as a file, with its data inside and no server behind it. */
export const isReport = report !== null;

export function resourceUrl(name: string, query: Record<string, string> = {}): string {
  const url = new URL(name, isReport ? 'report:/' : import.meta.url);
  url.search = new URLSearchParams(query).toString();
  return url.href;
}

interface Polled<T> {
  /** The last good answer, which outlives a later failure, and where it came from. */
  last?: { url: string; answer: T };
  /** The status of the last answer if it was bad, or 0 if there was none. */
  failure?: number;
}

/**
 * Fetches `url` at once and whenever `turn` changes, and every second while `isLive` and the tab is
 * visible.
 */
export function usePolled<T>(url: string, isLive: boolean, turn: number): Polled<T> {
  const [state, setState] = useState<Polled<T>>({});
  const live = useRef(isLive);
  live.current = isLive;
  useEffect(() => {
    let timer = 0;
    let isActive = true;
    const poll = async (isFirst: boolean): Promise<void> => {
      const result = isFirst || (live.current && !document.hidden) ? await load<T>(url) : undefined;
      if (!isActive) return;
      if (result && (isFirst || live.current))
        setState(({ last }) => ({ ...(last && { last }), ...result }));
      timer = setTimeout(poll, POLL_MS, false);
    };
    void poll(true);
    return () => {
      isActive = false;
      clearTimeout(timer);
    };
  }, [url, turn]);
  return state;
}

/** Returns the reason if the app refuses. */
export async function post(url: string): Promise<string> {
  const response = await fetch(url, { method: 'POST' }).catch(() => undefined);
  return response && !response.ok ? response.text() : '';
}

async function load<T>(url: string): Promise<Polled<T>> {
  if (report) return { last: { url, answer: readReport(report, url) as T } };
  try {
    const response = await fetch(url);
    return response.ok
      ? { last: { url, answer: await response.json() } }
      : { failure: response.status };
  } catch {
    return { failure: 0 };
  }
}

/** Some views use their argument only to choose what they show. */
function readReport({ status, views }: Report, url: string): object {
  const { name = '', of, ...options } = Object.fromEntries(new URL(url).searchParams);
  const key = viewKey(name, of, options);
  return { ...status, data: key in views ? views[key] : views[viewKey(name)] };
}
