import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';

const HEIGHT = 130;

interface PlotProps {
  name: string;
  /** Each is drawn over the one before, in the colour of a variable of the style sheet. Newest last. */
  series: { name: string; colour: string; values: (number | null)[] }[];
  /** When the last value's slot began, and how long a slot is. */
  lastAt: number;
  slotMs: number;
  format(value: number): string;
}

const colourOf = (name: string) => (): string =>
  getComputedStyle(document.body).getPropertyValue(`--${name}`);
const timeOf = (ms: number): string =>
  new Date(ms).toLocaleTimeString(undefined, { hourCycle: 'h23' });

/** Bars over time. The line below it gives the values under the pointer, and else the highest. */
export function Plot({ name, series, lastAt, slotMs, format }: PlotProps): JSX.Element {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>();
  const slot = useRef(slotMs);
  slot.current = slotMs;
  const [at, setAt] = useState<number | null>(null);
  const { values = [] } = series[0] ?? {};
  const times = values.map((_, i) => lastAt - (values.length - 1 - i) * slotMs);

  useEffect(() => {
    const element = box.current as HTMLDivElement;
    const axis = {
      stroke: colourOf('muted'),
      font: '11px system-ui, sans-serif',
      ticks: { show: false },
    };
    const made = new uPlot(
      {
        width: element.clientWidth,
        height: HEIGHT,
        ms: 1,
        padding: [8, 24, 0, 0],
        legend: { show: false },
        cursor: { y: false, points: { show: false }, drag: { x: false } },
        scales: {
          x: { range: (_plot, min, max) => [min - slot.current / 2, max + slot.current / 2] },
          y: { range: (_plot, _min, max) => [0, max * 1.05 || 1] },
        },
        axes: [
          {
            ...axis,
            size: 22,
            space: 80,
            grid: { show: false },
            values: (_, ticks) => ticks.map(timeOf),
          },
          {
            ...axis,
            size: 60,
            space: 28,
            grid: { stroke: colourOf('line'), width: 1 },
            values: (_, ticks) => ticks.map((tick) => (tick === 0 ? '0' : format(tick))),
          },
        ],
        series: [
          {},
          ...series.map(({ colour }) => ({
            fill: colourOf(colour),
            width: 0,
            points: { show: false },
            paths: uPlot.paths.bars?.({ size: [0.85] }) as uPlot.Series.PathBuilder,
          })),
        ],
        hooks: { setCursor: [({ cursor }) => setAt(cursor.idx ?? null)] },
      },
      undefined,
      element,
    );
    plot.current = made;
    const sizes = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    const redraw = (): void => made.redraw();
    sizes.observe(element);
    scheme.addEventListener('change', redraw);
    return () => {
      sizes.disconnect();
      scheme.removeEventListener('change', redraw);
      made.destroy();
    };
  }, []);
  useEffect(() => plot.current?.setData([times, ...series.map((each) => each.values)]));

  const highest = `Highest ${format(Math.max(0, ...values.map((value) => value ?? 0)))}`;
  const show = (value: number | null | undefined): string =>
    typeof value === 'number' ? format(value) : 'none';
  return (
    <>
      <div ref={box} class="plot" role="img" aria-label={`${name} over time. ${highest}.`} />
      <span class="muted readout">
        {at === null
          ? highest
          : `${timeOf(times[at] ?? 0)} · ${series.map((each) => `${each.name} ${show(each.values[at])}`).join(', ')}`}
      </span>
    </>
  );
}
