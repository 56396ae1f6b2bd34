import type { ComponentChildren, JSX } from 'preact';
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
  data: { problems, requests, fixed, untried },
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
          {problems.map((problem, i) => {
            const { kind, route, requests: lost, ms, isNew, evidence } = problem;
            const { view, of, ...options } = evidence;
            return (
              <Item
                key={`${kind} ${route ?? i}`}
                problem={problem}
                tone={lost > 0 ? 'bad' : 'warn'}
                note={isNew ? 'New since the run before.' : ''}
              >
                <span class="muted number">
                  {lost > 0 ? counted(lost, 'request') : `${formatDuration(ms)} in all`}
                </span>
                <span>
                  {view === 'loop' && !problem.place ? (
                    <MeasureButton measuringMs={measuringMs} act={act} />
                  ) : (
                    <a href={linkTo(view, of, options)}>{KINDS[kind][1]}</a>
                  )}
                </span>
              </Item>
            );
          })}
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
      <Earlier name="Fixed since the run before" problems={fixed} tone="good" />
      <Earlier name="Not tried again" problems={untried} tone="muted" />
    </>
  );
}

/** These sentences are as the run before had them. */
function Earlier({
  name,
  problems,
  tone,
}: {
  name: string;
  problems: (Problem & { needs?: string })[];
  tone: string;
}): JSX.Element | null {
  if (problems.length === 0) return null;
  return (
    <section aria-label={name}>
      <h2>{name}</h2>
      <ul class="card problems">
        {problems.map((problem, i) => (
          <Item
            key={i}
            problem={{ ...problem, text: `Before: ${problem.text}` }}
            tone={tone}
            note={problem.needs ?? ''}
          >
            <span />
            <span>
              {!problem.needs && problem.route && (
                <a href={linkTo('route', problem.route)}>See it now</a>
              )}
            </span>
          </Item>
        ))}
      </ul>
    </section>
  );
}

function Item({
  problem: { kind, text, place },
  tone,
  note,
  children,
}: {
  problem: Problem;
  tone: string;
  note: string;
  children: ComponentChildren;
}): JSX.Element {
  return (
    <li>
      <span>
        <span class={`badge ${tone}`}>{KINDS[kind][0]}</span>
      </span>
      <span class="message">
        {text}
        {place && <Where place={place} />}
        {note && <strong class="line">{note}</strong>}
      </span>
      {children}
    </li>
  );
}
