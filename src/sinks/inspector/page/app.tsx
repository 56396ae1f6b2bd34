import { type JSX, render } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Overview } from '../data.js';
import { resourceUrl, usePolled } from './api.js';
import { linkTo, useLocation } from './location.js';
import { ProcessView } from './process-view.js';
import { RequestView } from './request-view.js';
import { RequestsView } from './requests-view.js';
import { RouteView } from './route-view.js';
import { RoutesView } from './routes-view.js';
import { RunningView } from './running-view.js';

const TABS = { routes: 'Routes', requests: 'Requests', running: 'Running now', process: 'Process' };

function App(): JSX.Element {
  const { view, argument } = useLocation();
  const { data: overview, failure } = usePolled<Overview>(resourceUrl('data.json'));
  const [refusal, setRefusal] = useState('');
  const main = useRef<HTMLElement>(null);
  // A link into a detail view disappears, and the keyboard's place would go with it.
  useEffect(() => {
    if (view === 'route' || view === 'request') main.current?.focus();
  }, [view]);
  const toggle = async (): Promise<void> => {
    const response = await fetch(resourceUrl(overview?.isPaused ? 'resume' : 'pause'), {
      method: 'POST',
    }).catch(() => undefined);
    setRefusal(response && !response.ok ? await response.text() : '');
  };
  const problem = failure === undefined ? refusal : describeFailure(failure);
  const state = failure !== undefined ? 'Offline' : overview?.isPaused ? 'Paused' : 'Live';
  const hasProblems = overview?.health.some(({ value }) => value > 0);
  return (
    <>
      <header>
        <span class="brand">
          reqstats <span class="muted">{overview?.service}</span>
        </span>
        <nav aria-label="Views">
          {Object.entries(TABS).map(([key, name]) => (
            <a
              key={key}
              href={linkTo(key)}
              aria-current={key.startsWith(view) ? 'page' : undefined}
            >
              {name}
              {key === 'process' && hasProblems && <span class="badge warn">problems</span>}
            </a>
          ))}
        </nav>
        <span role="status" class={`state ${state.toLowerCase()}`}>
          {state}
        </span>
        <button type="button" onClick={toggle}>
          {overview?.isPaused ? 'Resume' : 'Pause'}
        </button>
        <a href={resourceUrl('data.json')}>JSON</a>
      </header>
      <main ref={main} tabIndex={-1}>
        {problem && (
          <p role="alert" class="card problem">
            {problem}
          </p>
        )}
        {overview && <View view={view} argument={argument} overview={overview} />}
      </main>
    </>
  );
}

function View({
  view,
  argument,
  overview,
}: {
  view: string;
  argument: string;
  overview: Overview;
}): JSX.Element {
  if (view === 'route') return <RouteView key={argument} title={argument} />;
  if (view === 'request') return <RequestView key={argument} id={argument} />;
  if (view === 'requests') return <RequestsView overview={overview} list={argument} />;
  if (view === 'running') return <RunningView overview={overview} />;
  if (view === 'process') return <ProcessView overview={overview} />;
  return <RoutesView overview={overview} order={argument} />;
}

function describeFailure(status: number): string {
  return status === 403
    ? 'The app no longer lets this page in. If it restarted, open the new link that it printed.'
    : 'The app does not answer. This is the last data that it sent.';
}

render(<App />, document.body);
