import type { JSX } from 'preact';
import { formatDuration } from '../../../sinks/support/format.js';
import { plainName, type Views } from '../../json.js';
import { Empty, Title, type ViewProps } from '../parts.js';
import { type Column, durations, Table } from '../table.js';

const COLUMNS: Column<Views['running']['running'][number]>[] = [
  {
    name: 'Request',
    cell: ({ title, process }) => (
      <>
        <Title text={title} />
        {process && <span class="line muted">{process}</span>}
      </>
    ),
    sort: ['title', ({ title }) => title],
  },
  durations('age', 'Age', ({ ageMs }) => ageMs),
  {
    name: 'Open timers',
    class: 'wide',
    cell: ({ timers }) =>
      timers.length === 0 ? (
        <span class="muted">none</span>
      ) : (
        timers.map(({ name, elapsedMs }, i) => (
          <span key={i} class="label">
            {plainName(name)} ({formatDuration(elapsedMs)})
          </span>
        ))
      ),
  },
];

export function RunningView({
  data: { running, runningCount },
  state,
}: ViewProps<'running'>): JSX.Element {
  return (
    <>
      <h1>Running now</h1>
      <p class="muted">
        Requests and jobs that have not ended.
        {state === 'frozen' && ' A frozen process cannot tell of its own.'}
        {runningCount > running.length &&
          ` These are the oldest ${running.length} of ${runningCount}.`}
      </p>
      {running.length === 0 ? (
        <Empty title={state === 'frozen' ? 'Not known' : 'Nothing is running'}>
          <p>A request that hangs stays here, with the timers that it waits on.</p>
        </Empty>
      ) : (
        <Table columns={COLUMNS} rows={running} keyOf={({ id }) => id} option="sort" order="age" />
      )}
    </>
  );
}
