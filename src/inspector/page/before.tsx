// These stand below a route's figure, and say what it was in the run before.

import type { JSX } from 'preact';
import { formatAmount, formatDuration, percent } from '../../support/format.js';
import type { Before, RouteFigures } from '../json.js';

type Props = { route: RouteFigures };

export function callsEach({ calls, requests }: Before | RouteFigures): number {
  return Number((calls / (requests || 1)).toFixed(1));
}

function Was({ now, then }: { now: string; then: string | null }): JSX.Element | null {
  return then === null || then === now ? null : <span class="was muted">was {then}</span>;
}

export function CallsBefore({ route }: Props): JSX.Element {
  const { before } = route;
  return (
    <Was now={formatAmount(callsEach(route))} then={before && formatAmount(callsEach(before))} />
  );
}

export function ErrorsBefore({ route }: Props): JSX.Element {
  const share = ({ errors, requests }: Before | RouteFigures): string => percent(errors / requests);
  return <Was now={share(route)} then={route.before && share(route.before)} />;
}

/** A list shows only a clear change. */
export function LatencyBefore({
  route: { before },
  isListed,
}: Props & { isListed?: boolean }): JSX.Element | null {
  if (!before || (isListed && !before.latency)) return null;
  return (
    <span
      class={`was ${{ faster: 'good', slower: 'bad', same: 'muted' }[before.latency ?? 'same']}`}
    >
      {before.latency ? `${before.latency}, was ${formatDuration(before.p50)}` : 'no clear change'}
    </span>
  );
}
