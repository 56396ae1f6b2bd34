import type { JSX } from 'preact';
import { formatDuration } from '../../../support/format.js';
import type { Overview } from '../data.js';
import { Empty, Table, Title } from './parts.js';

export function RunningView({
  overview: { running, runningCount },
}: {
  overview: Overview;
}): JSX.Element {
  return (
    <>
      <h1>Running now</h1>
      <p class="muted">
        Oldest first.
        {runningCount > running.length && ` Showing ${running.length} of ${runningCount}.`}
      </p>
      {running.length === 0 ? (
        <Empty title="Nothing is running">
          <p>A request that hangs stays here, with the timers that it waits on.</p>
        </Empty>
      ) : (
        <Table columns={['Request', 'Age', 'Open timers']} numeric={['Age']}>
          {running.map(({ id, title, ageMs, timers }) => (
            <tr key={id}>
              <td>
                <Title text={title} />
              </td>
              <td class="number">{formatDuration(ageMs)}</td>
              <td>
                {timers.length === 0 && <span class="muted">none</span>}
                {timers.map(({ name, elapsedMs }, i) => (
                  <span key={i} class="label">
                    {name} {formatDuration(elapsedMs)}
                  </span>
                ))}
              </td>
            </tr>
          ))}
        </Table>
      )}
    </>
  );
}
