import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { formatAmount } from '../../sinks/support/format.js';
import { REPORT_HOLDS, type View, type Views } from '../json.js';
import { resourceUrl } from './api.js';
import { here, linkTo } from './location.js';
import { type Act, Live } from './parts.js';

const TABS = {
  problems: 'Problems',
  routes: 'Routes',
  failures: 'Failures',
  timers: 'Timers',
  requests: 'Requests',
  running: 'Running now',
  loop: 'Event loop',
  process: 'Process',
};

interface HeaderProps {
  status: View<keyof Views> | undefined;
  state: [text: string, tone: string];
  isFrozen: boolean;
  setFrozen(isFrozen: boolean): void;
  act: Act;
}

export function Header({
  status,
  state: [state, tone],
  isFrozen,
  setFrozen,
  act,
}: HeaderProps): JSX.Element {
  const { view } = here();
  const service = status?.service === 'reqstats' ? undefined : status?.service;
  useEffect(() => {
    document.title = `${service ? `${service} · ` : ''}reqstats inspector`;
  }, [service]);
  const reset = (): void => {
    if (
      confirm(
        'Start anew, for every viewer? Only a summary stays, to compare with. Other sinks keep their numbers.',
      )
    )
      void act('reset');
  };
  const download = (): void => {
    if (confirm(`The report holds ${REPORT_HOLDS}. Download it?`))
      location.assign(resourceUrl('report.html'));
  };
  return (
    <header>
      <div class="top">
        <span class="brand">
          reqstats <span class="muted">{service}</span>
        </span>
        <span role="status" class={`state ${tone}`}>
          {state}
        </span>
        <Live>
          <Search />
          <div class="actions">
            <button
              type="button"
              title="Only for you. Recording goes on."
              onClick={() => setFrozen(!isFrozen)}
            >
              {isFrozen ? 'Update view' : 'Hold view'}
            </button>
            <button
              type="button"
              title="For every viewer."
              onClick={() => act(status?.isPaused ? 'resume' : 'pause')}
            >
              {status?.isPaused ? 'Resume recording' : 'Stop recording'}
            </button>
            <button type="button" onClick={reset}>
              Reset
            </button>
            <button type="button" onClick={download}>
              Report
            </button>
          </div>
        </Live>
      </div>
      <nav aria-label="Views">
        {Object.entries(TABS).map(([key, name]) => (
          <a key={key} href={linkTo(key)} aria-current={key.startsWith(view) ? 'page' : undefined}>
            {name}
            {key === 'process' && status?.hasProblems && <span class="badge warn">warnings</span>}
            {key === 'failures' && status && status.failures > 0 && (
              <span class="badge bad">{formatAmount(status.failures)}</span>
            )}
          </a>
        ))}
      </nav>
    </header>
  );
}

function Search(): JSX.Element {
  const { view, argument } = here();
  const input = useRef<HTMLInputElement>(null);
  // While someone types, the address follows the box and not the other way round.
  useEffect(() => {
    if (input.current && document.activeElement !== input.current)
      input.current.value = view === 'search' ? argument : '';
  }, [view, argument]);
  const search = (): void => {
    const link = linkTo('search', input.current?.value);
    if (here().view === 'search') location.replace(link);
    else location.assign(link);
  };
  return (
    <input
      ref={input}
      type="search"
      aria-label="Search"
      placeholder="Search routes, paths, ids and details"
      maxLength={200}
      onInput={search}
    />
  );
}
