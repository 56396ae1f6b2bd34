import type { JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import type { Overview, RouteSummary } from '../data.js';
import { linkTo } from './location.js';
import { Empty, percent, Title, TrafficPlot } from './parts.js';

const NUMBERS = {
  requests: 'Requests',
  perSecond: 'Rate',
  errors: 'Errors',
  p50: 'p50',
  p95: 'p95',
  p99: 'p99',
};
const EXAMPLE = `app.use(metrics(sink)); // before the routes

app.get('/users/:id', async (req, res) => {
  res.json(await time('db', () => findUser(req.params.id)));
});`;

type SortKey = keyof typeof NUMBERS | 'title';

/** `order` is a column's key, with `-` before it for the reverse of its usual direction. */
export function RoutesView({
  overview,
  order,
}: {
  overview: Overview;
  order: string;
}): JSX.Element {
  if (overview.routes.length === 0) {
    return (
      <Empty title={overview.isPaused ? 'Collection is paused' : 'No requests yet'}>
        <p>
          Send your app a request, and it appears here within a second. To see where its time goes,
          time the work in your handlers:
        </p>
        <pre>{EXAMPLE}</pre>
      </Empty>
    );
  }
  const named = order.replace('-', '');
  const key = (named === 'title' || Object.hasOwn(NUMBERS, named) ? named : 'p95') as SortKey;
  const isReversed = order.startsWith('-');
  const routes = overview.routes.toSorted((a, b) =>
    key === 'title' ? a.title.localeCompare(b.title) : b[key] - a[key],
  );
  if (isReversed) routes.reverse();
  const direction = (key === 'title') === isReversed ? 'descending' : 'ascending';
  const header = (column: SortKey, name: string): JSX.Element => (
    <th
      key={column}
      scope="col"
      class={column === 'title' ? '' : 'number'}
      aria-sort={column === key ? direction : 'none'}
    >
      <a href={linkTo('routes', column === key && !isReversed ? `-${column}` : column)}>{name}</a>
    </th>
  );
  return (
    <>
      <h1>Routes</h1>
      <p class="muted">
        Since {new Date(overview.since).toLocaleTimeString()}; the rate is of the last minute.
        Errors are 5xx answers, aborts and failed jobs.
      </p>
      <div class="card">
        <table>
          <thead>
            <tr>
              {header('title', 'Route')}
              {Object.entries(NUMBERS).map(([column, name]) => header(column as SortKey, name))}
              <th scope="col">Slowest timer, and its share</th>
              <th scope="col">Last 5 minutes</th>
            </tr>
          </thead>
          <tbody>
            {routes.map((route) => (
              <RouteRow key={route.title} route={route} />
            ))}
          </tbody>
        </table>
      </div>
    </>
  );
}

function RouteRow({ route }: { route: RouteSummary }): JSX.Element {
  const { title, requests, perSecond, errors, hottest } = route;
  return (
    <tr>
      <td>
        <a href={linkTo('route', title)}>
          <Title text={title} />
        </a>
      </td>
      <td class="number">{formatAmount(requests)}</td>
      <td class="number">{perSecond.toFixed(1)}/s</td>
      <td class={`number ${errors > 0 ? 'bad' : 'muted'}`}>
        {errors > 0 ? `${formatAmount(errors)} (${percent(errors / requests)})` : 0}
      </td>
      <td class="number">{formatDuration(route.p50)}</td>
      <td class="number">{formatDuration(route.p95)}</td>
      <td class="number">{formatDuration(route.p99)}</td>
      <td>
        <span class="code">{hottest?.name}</span>{' '}
        <span class="muted">{hottest ? percent(hottest.share) : 'no timers'}</span>{' '}
        {route.hasRepeats && <span class="badge warn">N+1</span>}
      </td>
      <td class="spark">
        <TrafficPlot history={route.history} />
      </td>
    </tr>
  );
}
