import { type JSX, render } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Views } from '../json.js';
import { post, resourceUrl, usePolled } from './api.js';
import { Header } from './header.js';
import { returnToPlace, usePlace } from './location.js';
import { Empty, type ViewProps } from './parts.js';
import { Banners } from './state.js';
import { FailuresView, FailureView } from './views/failures-view.js';
import { LoopView } from './views/loop-view.js';
import { MetricsView, MetricView } from './views/metrics-view.js';
import { ProblemsView } from './views/problems-view.js';
import { ProcessView } from './views/process-view.js';
import { RequestView } from './views/request-view.js';
import { RequestsView } from './views/requests-view.js';
import { RouteView } from './views/route-view.js';
import { RoutesView } from './views/routes-view.js';
import { RunningView } from './views/running-view.js';
import { SearchView } from './views/search-view.js';
import { TimersView, TimerView } from './views/timers-view.js';

const VIEWS: { [Name in Exclude<keyof Views, 'status'>]: (props: ViewProps<Name>) => JSX.Element } =
  {
    problems: ProblemsView,
    routes: RoutesView,
    route: RouteView,
    failures: FailuresView,
    failure: FailureView,
    timers: TimersView,
    timer: TimerView,
    metrics: MetricsView,
    metric: MetricView,
    requests: RequestsView,
    request: RequestView,
    search: SearchView,
    running: RunningView,
    loop: LoopView,
    process: ProcessView,
  };

const DETAILS = ['route', 'request', 'failure', 'timer', 'metric'];
const REFUSAL_MS = 6000;

function App(): JSX.Element {
  const { view, argument, options } = usePlace();
  const name = (Object.hasOwn(VIEWS, view) ? view : 'problems') as keyof typeof VIEWS;
  const [isHeld, setHeld] = useState(false);
  const [{ turn, refusal }, setActed] = useState({ turn: 0, refusal: '' });
  const url = resourceUrl('view.json', {
    name,
    of: argument,
    type: options.get('type') ?? '',
    at: options.get('at') ?? '',
    period: options.get('period') ?? '',
  });
  const { last, status, failure } = usePolled(url, isHeld, turn);
  // Whoever presses a button wants to see what comes of it.
  const act = async (resource: string, query?: Record<string, string>): Promise<void> => {
    setActed({ refusal: await post(resourceUrl(resource, query)), turn: turn + 1 });
    setHeld(false);
  };
  useEffect(() => {
    const timer = refusal ? setTimeout(setActed, REFUSAL_MS, { turn, refusal: '' }) : 0;
    return () => clearTimeout(timer);
  }, [refusal, turn]);

  const main = useRef<HTMLElement>(null);
  const isShown = last?.url === url;
  useEffect(() => {
    if (!isShown) return;
    const service = status?.service === 'reqstats' ? '' : status?.service;
    const heading = main.current?.querySelector('h1')?.textContent?.trim();
    document.title = [heading, service, 'reqstats inspector'].filter(Boolean).join(' · ');
  });
  useLayoutEffect(() => {
    if (!isShown || returnToPlace() || !DETAILS.includes(name)) return;
    // A link into a detail view disappears, and the keyboard's place would go with it.
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [isShown && `${name} ${argument}`]);

  // Until the new data comes the old view stays, so that nothing flashes or loses the focus.
  const shown = last && new URL(last.url).searchParams;
  const data = useHeld(last?.url, last?.answer.data, shown?.get('name') === 'request');
  const Shown = VIEWS[(shown?.get('name') ?? name) as 'routes'];
  const state = { status, failure, isHeld, refusal };
  return (
    <>
      <Header state={state} setHeld={setHeld} act={act} />
      <main ref={main} tabIndex={-1} aria-busy={!isShown}>
        <Banners {...state} />
        {last &&
          (data === undefined ? (
            <Empty title="This is no longer kept" isPage>
              <p>Newer ones took its place, the app restarted, or the numbers were reset.</p>
            </Empty>
          ) : (
            <Shown
              {...last.answer}
              measuringMs={status?.measuringMs ?? null}
              data={data as Views['routes']}
              of={shown?.get('of') ?? ''}
              act={act}
            />
          ))}
      </main>
    </>
  );
}

/** A request stays on the screen after newer ones have pushed it out. */
function useHeld<T>(url: string | undefined, data: T | undefined, holds: boolean): T | undefined {
  const held = useRef({ url, data });
  if (data !== undefined || url !== held.current.url || !holds) held.current = { url, data };
  return held.current.data;
}

render(<App />, document.body);
