import type { JSX } from 'preact';
import { formatDuration } from '../../../sinks/support/format.js';
import type { Overview, ProcessSample } from '../../json.js';
import { Stat, type ViewProps } from '../parts.js';
import { Plot } from '../plots.js';
import { numbers, Table } from '../table.js';

const megabytes = (count: number): string => `${count.toFixed(0)} MB`;
const READINGS: [keyof ProcessSample, string, (value: number) => string, unit?: number][] = [
  ['delayMs', 'Longest event-loop delay', formatDuration],
  ['cpuPercent', 'CPU, of one core', (value) => `${value.toFixed(0)}%`],
  ['heapBytes', 'Heap in use', megabytes, 1e6],
  ['rssBytes', 'Resident memory', megabytes, 1e6],
];

export function ProcessView({ data: { process, health }, now }: ViewProps<'process'>): JSX.Element {
  const problems = health.filter(({ value }) => value > 0);
  return (
    <>
      <h1>Process</h1>
      <p class="muted">The last second, and up to five minutes before it.</p>
      <div class="stats plots">
        {READINGS.map(([key, name, format, unit = 1]) => {
          const values = process.map((sample) => sample[key] / unit);
          const show = (value = 0): string => (values.length > 0 ? format(value) : '–');
          return (
            <Stat key={key} name={name} value={show(values.at(-1))}>
              <Plot
                name={name}
                series={[
                  {
                    name: '',
                    colour: 'accent',
                    values: [...new Array(60).fill(null), ...values].slice(
                      -Math.max(values.length, 60),
                    ),
                  },
                ]}
                lastAt={now}
                slotMs={1000}
                format={format}
              />
            </Stat>
          );
        })}
      </div>
      <h2>reqstats' own health</h2>
      <p class="muted">
        {problems.length === 0
          ? 'No record was dropped, and no mistake was made.'
          : "The app's log, or its onError handler, has each message with its remedy."}
      </p>
      {problems.length > 0 && (
        <Table<Overview['health'][number]>
          columns={[
            {
              name: 'Problem',
              class: 'code',
              cell: ({ labels }) => labels.code ?? 'Dropped records',
            },
            numbers('count', 'Count', ({ value }) => value),
          ]}
          rows={problems}
          keyOf={({ name, labels }) => labels.code ?? name}
          option="sort"
        />
      )}
    </>
  );
}
