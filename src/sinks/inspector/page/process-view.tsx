import type { JSX } from 'preact';
import { formatDuration } from '../../../support/format.js';
import { type Overview, PROCESS_SAMPLES, type ProcessSample } from '../data.js';
import { Stat, type ViewProps } from './parts.js';
import { Plot } from './plots.js';
import { numbers, Table } from './table.js';

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(0)} MB`;
const READINGS: [keyof ProcessSample, string, (value: number) => string][] = [
  ['delayMs', 'Longest event-loop delay', formatDuration],
  ['cpuPercent', 'CPU, of one core', (value) => `${value.toFixed(0)}%`],
  ['heapBytes', 'Heap in use', megabytes],
  ['rssBytes', 'Resident memory', megabytes],
];

export function ProcessView({ data: { process, health } }: ViewProps<'process'>): JSX.Element {
  const problems = health.filter(({ value }) => value > 0);
  return (
    <>
      <h1>Process</h1>
      <p class="muted">The last second, and the last five minutes.</p>
      <div class="stats plots">
        {READINGS.map(([key, name, format]) => {
          const values = process.map((sample) => sample[key]);
          const show = (value = 0): string => (values.length > 0 ? format(value) : '–');
          return (
            <Stat key={key} name={name} value={show(values.at(-1))}>
              <Plot
                description={`${name}, over five minutes`}
                values={[...new Array(PROCESS_SAMPLES).fill(0), ...values].slice(-PROCESS_SAMPLES)}
              />
              <span class="muted">highest {show(Math.max(...values))}</span>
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
