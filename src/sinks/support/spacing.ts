import { wallNow } from '../../support/clock.js';

/** Google refuses a point that ends less than this after the series' last one. */
export const GOOGLE_SPACING_MS = 5000;
/** How far an export may date its points ahead of the clock. Google allows five minutes. */
const MAX_LEAD_MS = 20_000;

/** How long an export must wait. One that is in a hurry dates its points ahead instead, as far as it may. */
export function restBefore(lastEndMs: number, spacingMs: number, isInHurry: boolean): number {
  const nextLeadMs = lastEndMs + spacingMs - wallNow();
  // A clock that was set back would else stop all exports until it has caught up.
  return Math.min(isInHurry ? nextLeadMs - MAX_LEAD_MS : nextLeadMs, spacingMs);
}
