import type { RefObject } from 'preact';
import { useRef } from 'preact/hooks';

/** A list that is being read grows by at most this many rows. */
const SPARE_ROWS = 10;

/**
 * Keeps rows in their places while the pointer or the focus is in the element that gets the ref. Their
 * values stay live, a row that has gone stays, and a new one comes last if there is room. A change of
 * the address or of `asked` is the reader's own doing, and lets the rows move.
 */
export function useSteady<Row, Box extends HTMLElement>(
  rows: readonly Row[],
  keyOf: (row: Row, index: number) => string | number,
  asked = '',
): { box: RefObject<Box>; keyed: [key: string | number, row: Row][] } {
  const box = useRef<Box>(null);
  const fresh = new Map(rows.map((row, i) => [keyOf(row, i), row]));
  const wish = location.hash + asked;
  const last = useRef({ wish: '', keyed: [...fresh] });
  // A finger leaves a hover behind, which would hold the rows for good.
  const inUse = `:has(:focus-visible)${matchMedia('(hover: hover)').matches ? ', :hover' : ''}`;
  const isRead =
    box.current?.matches(inUse) &&
    last.current.wish === wish &&
    box.current.closest('main')?.ariaBusy !== 'true';
  const before = isRead ? last.current.keyed : [];
  const room = Math.max(fresh.size + SPARE_ROWS, before.length);
  const keyed = [...new Map([...before, ...fresh])].slice(0, room);
  last.current = { wish, keyed };
  return { box, keyed };
}
