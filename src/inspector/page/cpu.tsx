import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { placeText } from '../../diagnosis/place.js';
import { formatDuration, percent } from '../../support/format.js';
import type { Flame, FunctionTime, RouteCpu } from '../json.js';
import { Share, Where } from './parts.js';
import { type Column, durations, Table } from './table.js';

/** A route's heaviest functions, and its flame graph. */
export function Cpu({ cpu: { functions, flame, totalMs } }: { cpu: RouteCpu }): JSX.Element {
  const [chosen, choose] = useState<Flame | undefined>(undefined);
  const columns: Column<FunctionTime>[] = [
    {
      name: 'Function',
      cell: (each) => (
        <>
          <span class="code">{each.name}</span>{' '}
          {each.isOwn && <span class="badge good">your code</span>}
          {each.file && <Where place={each} />}
        </>
      ),
    },
    durations('cpu', 'CPU time', ({ ms }) => ms),
    {
      name: "Share of the route's CPU",
      class: 'share',
      cell: ({ ms }) => <Share share={ms / totalMs} />,
    },
  ];
  return (
    <>
      <Table columns={columns} rows={functions} keyOf={(_, i) => i} />
      <p class="muted after">
        Your functions include the libraries that they call. In this flame graph, each function
        stands above those that it calls.
      </p>
      <div class="card flame">
        <Flames flames={flame} ofMs={totalMs} choose={choose} />
        <p class="muted readout message" aria-live="polite">
          {chosen
            ? `${chosen.name}${chosen.file && ` in ${placeText(chosen)}`}: ${formatDuration(chosen.ms)}, ${percent(chosen.ms / totalMs)}`
            : 'Choose a function to see its line and its time.'}
        </p>
      </div>
    </>
  );
}

function Flames({
  flames,
  ofMs,
  choose,
}: {
  flames: Flame[];
  ofMs: number;
  choose(flame: Flame): void;
}): JSX.Element {
  return (
    <ul>
      {flames.map((flame, i) => (
        <li key={i} style={{ width: `${(flame.ms / ofMs) * 100}%` }}>
          <button
            type="button"
            class={flame.isOwn ? 'code own' : 'code'}
            onClick={() => choose(flame)}
            onFocus={() => choose(flame)}
            onPointerEnter={() => choose(flame)}
          >
            {flame.name}
          </button>
          {flame.children.length > 0 && (
            <Flames flames={flame.children} ofMs={flame.ms} choose={choose} />
          )}
        </li>
      ))}
    </ul>
  );
}
