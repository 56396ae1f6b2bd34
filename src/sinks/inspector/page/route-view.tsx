import type { JSX } from 'preact';
import { type CallTree, flatten } from '../../../aggregation/profile/call-tree.js';
import { formatAmount, formatDuration } from '../../../support/format.js';
import { MANY_CALLS, type RouteDetail } from '../data.js';
import { resourceUrl, usePolled } from './api.js';
import { Empty, Plot, percent, RequestTable, Stat, Table, Title, TrafficPlot } from './parts.js';

const FIGURES = ['Calls a request', 'Total', 'Self', 'p95 of a call'];

export function RouteView({ title }: { title: string }): JSX.Element | null {
  const url = resourceUrl('route.json', { title });
  const { data: route, failure } = usePolled<RouteDetail>(url);
  if (!route)
    return failure === 404 ? (
      <Empty title="This route has had no request since the app started" />
    ) : null;
  const requests = route.requests || 1;
  return (
    <>
      <div class="heading">
        <h1>
          <Title text={title} />
        </h1>
        <a href={url}>JSON</a>
        <a href={resourceUrl('graph.dot', { title })}>Call graph as DOT</a>
      </div>
      <div class="stats">
        <Stat name="Requests" value={formatAmount(route.requests)}>
          <TrafficPlot history={route.history} />
        </Stat>
        <Stat name="Mean" value={formatDuration(route.totalMs / requests)}>
          <Plot
            name="Mean in ms"
            values={route.history.map((slot) => slot.totalMs / (slot.requests || 1))}
          />
        </Stat>
        <Stat name="Errors" value={formatAmount(route.errors)} />
        {(['p50', 'p95', 'p99'] as const).map((key) => (
          <Stat key={key} name={key} value={formatDuration(route[key])} />
        ))}
      </div>
      <h2>Where the time goes</h2>
      <p class="muted">
        Means for one request. Self time is the time in which none of a timer's children ran.
      </p>
      <Tree tree={route.tree} />
      {route.counters.length > 0 && (
        <>
          <h2>Counters</h2>
          <Table
            columns={['Counter', 'Total', 'For one request']}
            numeric={['Total', 'For one request']}
          >
            {route.counters.map(({ name, total }) => (
              <tr key={name}>
                <td class="code">{name}</td>
                <td class="number">{formatAmount(total)}</td>
                <td class="number">{formatAmount(total / requests)}</td>
              </tr>
            ))}
          </Table>
        </>
      )}
      {route.kept.length > 0 && (
        <>
          <h2>Slowest of the kept requests</h2>
          <RequestTable requests={route.kept} />
        </>
      )}
    </>
  );
}

function Tree({ tree }: { tree: CallTree }): JSX.Element {
  const rows = flatten(tree);
  const requests = tree.calls || 1;
  const allSelfMs = rows.reduce((sum, { node }) => sum + node.selfMs, 0) || 1;
  const mostSelfMs = Math.max(...rows.map(({ node }) => node.selfMs));
  return (
    <Table columns={['Timer', ...FIGURES, 'Share of self time']} numeric={FIGURES}>
      {rows.map(({ node, depth }, i) => (
        <tr key={i} class={node.selfMs === mostSelfMs ? 'hottest' : ''}>
          <td style={{ paddingLeft: `${14 + depth * 18}px` }}>
            {depth === 0 ? 'Whole request' : <span class="code">{node.name}</span>}{' '}
            {node.mostCalls >= MANY_CALLS && (
              <span class="badge warn">N+1: up to {node.mostCalls} calls in one request</span>
            )}{' '}
            {depth > 0 && node.errors > 0 && (
              <span class="badge bad">{formatAmount(node.errors)} failed</span>
            )}
          </td>
          <td class="number">{formatAmount(node.calls / requests)}</td>
          <td class="number">{formatDuration(node.totalMs / requests)}</td>
          <td class="number">{formatDuration(node.selfMs / requests)}</td>
          <td class="number">{formatDuration(node.p95)}</td>
          <td class="share">
            <span class="bar" style={{ width: `${(node.selfMs / allSelfMs) * 80}%` }} />{' '}
            {percent(node.selfMs / allSelfMs)}
          </td>
        </tr>
      ))}
    </Table>
  );
}
