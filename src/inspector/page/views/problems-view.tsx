import type { JSX } from 'preact';
import { counted, formatDuration } from '../../../sinks/support/format.js';
import type { Problem } from '../../json.js';
import { linkTo } from '../location.js';
import { clock, Empty, MeasureButton, PeriodHeading, type ViewProps, Where } from '../parts.js';

const KINDS: Record<Problem['kind'], [name: string, evidence: string]> = {
  failing: ['Failing', 'See the error'],
  hanging: ['Hanging', 'See what is running'],
  repeated: ['N+1', 'See the calls'],
  slow: ['Slow call', 'See the calls'],
  pool: ['Small pool', 'See the wait'],
  blocked: ['Blocked loop', 'See the CPU time'],
};

export function ProblemsView({
  data: { problems, requests },
  from,
  isPaused,
  measuringMs,
  act,
}: ViewProps<'problems'>): JSX.Element {
  return (
    <>
      <PeriodHeading>Problems</PeriodHeading>
      <p class="muted">
        {counted(requests, 'request')} since {clock(from)}. What costs requests comes first, and
        then what costs time.
      </p>
      {problems.length > 0 ? (
        <ol class="card problems">
          {problems.map(
            ({
              kind,
              route,
              text,
              place,
              requests: lost,
              ms,
              evidence: { view, of, ...options },
            }) => (
              <li key={`${kind} ${route}`}>
                <span>
                  <span class={`badge ${lost > 0 ? 'bad' : 'warn'}`}>{KINDS[kind][0]}</span>
                </span>
                <span class="message">
                  {text}
                  {place && <Where place={place} />}
                </span>
                <span class="muted number">
                  {lost > 0 ? counted(lost, 'request') : `${formatDuration(ms)} in all`}
                </span>
                <span>
                  {kind === 'blocked' && !route && !place ? (
                    <MeasureButton measuringMs={measuringMs} act={act} />
                  ) : (
                    <a href={linkTo(view, of, options)}>{KINDS[kind][1]}</a>
                  )}
                </span>
              </li>
            ),
          )}
        </ol>
      ) : requests > 0 ? (
        <Empty title="No problems found">
          <p>
            No route fails, hangs, repeats a call or waits long for one, and the event loop is free.
          </p>
        </Empty>
      ) : (
        <Empty title={isPaused ? 'Recording is stopped' : 'No requests yet'}>
          <p>Send your app some requests. Whatever is wrong with them appears here.</p>
        </Empty>
      )}
    </>
  );
}
