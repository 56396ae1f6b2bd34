import type { JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import { type Overview, PROCESS_SAMPLES, type ProcessSample } from '../data.js';
import { Plot, Stat, Table } from './parts.js';

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(0)} MB`;
const READINGS: [keyof ProcessSample, string, (value: number) => string][] = [
  ['delayMs', 'Longest event-loop delay', formatDuration],
  ['cpuPercent', 'CPU, of one core', (value) => `${value.toFixed(0)}%`],
  ['heapBytes', 'Heap in use', megabytes],
  ['rssBytes', 'Resident memory', megabytes],
];

export function ProcessView({
  overview: { process, health },
}: {
  overview: Overview;
}): JSX.Element {
  const problems = health.filter(({ value }) => value > 0);
  return (
    <>
      <h1>Process</h1>
      <p class="muted">The last second, and the last five minutes.</p>
      <div class="stats wide">
        {READINGS.map(([key, name, format]) => {
          const values = process.map((sample) => sample[key]);
          return (
            <Stat key={key} name={name} value={format(values.at(-1) ?? 0)}>
              <Plot
                name={name}
                values={[...new Array(PROCESS_SAMPLES).fill(0), ...values].slice(-PROCESS_SAMPLES)}
              />
              <span class="muted">highest {format(Math.max(...values, 0))}</span>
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
        <Table columns={['Problem', 'Count']} numeric={['Count']}>
          {problems.map(({ name, labels, value }) => (
            <tr key={labels.code ?? name}>
              <td class="code">{labels.code ?? 'Dropped records'}</td>
              <td class="number bad">{formatAmount(value)}</td>
            </tr>
          ))}
        </Table>
      )}
    </>
  );
}
