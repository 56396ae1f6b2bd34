import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { formatAmount } from '../../support/format.js';
import { REPORT_HOLDS } from '../terms.js';
import { resourceUrl } from './api.js';
import { here, linkTo } from './location.js';
import { type Act, Live } from './parts.js';
import { type State, StateWord } from './state.js';

const TABS = {
  problems: 'Problems',
  routes: 'Routes',
  failures: 'Failures',
  timers: 'Timers',
  metrics: 'Metrics',
  requests: 'Requests',
  running: 'Running now',
  loop: 'Event loop',
  process: 'Process',
};

interface HeaderProps {
  state: State;
  setHeld(isHeld: boolean): void;
  act: Act;
}

export function Header({ state, setHeld, act }: HeaderProps): JSX.Element {
  const { status, isHeld } = state;
  const { view } = here();
  const service = status?.service === 'reqstats' ? undefined : status?.service;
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
        <StateWord {...state} />
        <Live>
          <Search />
          <div class="actions">
            <button type="button" onClick={() => setHeld(!isHeld)}>
              {isHeld ? 'Update view' : 'Hold view'}
            </button>
            <button type="button" onClick={() => act(status?.isPaused ? 'resume' : 'pause')}>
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
      placeholder="Search paths, ids, errors and metrics"
      maxLength={1000}
      onInput={search}
    />
  );
}
