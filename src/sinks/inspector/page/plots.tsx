import type { JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import type { Plots } from '../data.js';

interface PlotProps {
  description: string;
  values: number[];
  /** The parts of the bars to show in red. */
  alerts?: number[];
  kind?: string;
}

/** Bars from zero, newest on the right. */
export function Plot({ description, values, alerts = [], kind = '' }: PlotProps): JSX.Element {
  const top = Math.max(...values) || 1;
  const bars = (heights: number[]): string =>
    heights
      .map((value, i) =>
        value > 0 ? `M${i} 100v${-Math.max((value / top) * 100, 4)}h.85V100z` : '',
      )
      .join('');
  return (
    <svg
      class={`plot ${kind}`}
      role="img"
      viewBox={`0 0 ${values.length} 100`}
      preserveAspectRatio="none"
    >
      <title>{description}</title>
      <path d={bars(values)} />
      <path class="alert" d={bars(alerts)} />
    </svg>
  );
}

export function spanOf({ slotMs, requests }: Plots): string {
  return `${(slotMs * requests.length) / 60_000} min`;
}

export function RatePlot({ plots }: { plots: Plots }): JSX.Element {
  const highest = formatAmount((Math.max(...plots.requests) * 1000) / plots.slotMs);
  return (
    <Plot
      description={`Rate over ${spanOf(plots)}; highest ${highest} a second`}
      values={plots.requests}
      alerts={plots.errors}
    />
  );
}

export function LatencyPlot({ plots }: { plots: Plots }): JSX.Element {
  const highest = formatDuration(Math.max(...plots.meanMs));
  return (
    <Plot
      description={`Mean duration over ${spanOf(plots)}; highest ${highest}`}
      values={plots.meanMs}
      kind="latency"
    />
  );
}
