import { type JSX, render } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { View, Views } from '../json.js';
import { isReport, post, resourceUrl, usePolled } from './api.js';
import { Header } from './header.js';
import { usePlace } from './location.js';
import { Empty, type ViewProps } from './parts.js';
import { FailuresView, FailureView } from './views/failures-view.js';
import { LoopView } from './views/loop-view.js';
import { ProblemsView } from './views/problems-view.js';
import { ProcessView } from './views/process-view.js';
import { RequestView } from './views/request-view.js';
import { RequestsView } from './views/requests-view.js';
import { RouteView } from './views/route-view.js';
import { RoutesView } from './views/routes-view.js';
import { RunningView } from './views/running-view.js';
import { SearchView } from './views/search-view.js';
import { TimersView, TimerView } from './views/timers-view.js';

const VIEWS: { [Name in keyof Views]: (props: ViewProps<Name>) => JSX.Element } = {
  problems: ProblemsView,
  routes: RoutesView,
  route: RouteView,
  failures: FailuresView,
  failure: FailureView,
  timers: TimersView,
  timer: TimerView,
  requests: RequestsView,
  request: RequestView,
  search: SearchView,
  running: RunningView,
  loop: LoopView,
  process: ProcessView,
};

function App(): JSX.Element {
  const { view, argument, options } = usePlace();
  const name = (Object.hasOwn(VIEWS, view) ? view : 'problems') as keyof Views;
  const [isFrozen, setFrozen] = useState(false);
  const [{ turn, refusal }, setActed] = useState({ turn: 0, refusal: '' });
  const type = options.get('type') ?? '';
  const url = resourceUrl('view.json', {
    name,
    of: argument,
    type,
    at: options.get('at') ?? '',
    period: options.get('period') ?? '',
  });
  const { last, failure } = usePolled<View<typeof name>>(url, !isFrozen && !isReport, turn);
  const act = async (resource: string, query?: Record<string, string>): Promise<void> =>
    setActed({ refusal: await post(resourceUrl(resource, query)), turn: turn + 1 });

  const main = useRef<HTMLElement>(null);
  // A link into a detail view disappears, and the keyboard's place would go with it.
  useEffect(() => {
    if (!['route', 'request', 'failure', 'timer'].includes(name)) return;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [name, argument]);

  // Until the new data comes the old view stays, so that nothing flashes or loses the focus.
  const shown = last && new URL(last.url).searchParams;
  const data = useHeld(last?.url, last?.answer.data, name === 'request');
  const Shown = VIEWS[(shown?.get('name') ?? name) as 'routes'];
  const problem = failure === undefined ? refusal : describeFailure(failure);
  return (
    <>
      <Header
        status={last?.answer}
        state={failure === undefined ? stateOf(last?.answer, isFrozen) : ['Offline', 'bad']}
        isFrozen={isFrozen}
        setFrozen={setFrozen}
        act={act}
      />
      <main ref={main} tabIndex={-1} aria-busy={last?.url !== url}>
        {problem && (
          <p role="alert" class="card problem">
            {problem}
          </p>
        )}
        <div role="status">
          {last?.answer.notices.map(({ text, isAlarm }, i) => (
            <p key={i} class={isAlarm ? 'card problem' : 'card note'}>
              {text}
            </p>
          ))}
        </div>
        {last &&
          (data === undefined ? (
            <Empty title="This is no longer kept" isPage>
              <p>
                Newer ones took its place, the app restarted, or the numbers were reset.
                {!isReport && ' Stop recording to hold on to what you see.'}
              </p>
            </Empty>
          ) : (
            <Shown
              {...last.answer}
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

function stateOf(
  status: View<keyof Views> | undefined,
  isHeld: boolean,
): [text: string, tone: string] {
  if (isReport) return [`Report of ${new Date(status?.now ?? 0).toLocaleString()}`, 'muted'];
  if (isHeld) return ['Held', 'warn'];
  if (status?.state === 'frozen' || status?.state === 'crashed')
    return [`App ${status.state}`, 'bad'];
  if (status && status.state !== 'running') return ['App not running', 'warn'];
  return status?.isPaused ? ['Stopped', 'warn'] : ['Live', 'good'];
}

function describeFailure(status: number): string {
  return status === 403
    ? 'The app no longer lets this page in. If it restarted, open the new link that it printed.'
    : 'The app does not answer. This is the last data that it sent.';
}

render(<App />, document.body);
