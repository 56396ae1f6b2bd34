import type { ComponentChildren, JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import type { RequestSummary, Slot } from '../data.js';
import { linkTo } from './location.js';

export function percent(share: number): string {
  return share > 0 && share < 0.005 ? '<1%' : `${Math.round(share * 100)}%`;
}

export function Title({ text }: { text: string }): JSX.Element {
  const [, method, route = text] = /^(\S+) (.*)$/s.exec(text) ?? [];
  return (
    <>
      {method && <span class="method">{method} </span>}
      <span class="code">{route}</span>
    </>
  );
}

export function Empty({
  title,
  children,
}: {
  title: string;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <div class="card empty">
      <h2>{title}</h2>
      {children}
    </div>
  );
}

export function Stat({
  name,
  value,
  children,
}: {
  name: string;
  value: string;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <div class="card stat">
      <span class="muted">{name}</span>
      <strong>{value}</strong>
      {children}
    </div>
  );
}

/** Columns whose name is in `numeric` are aligned right. */
export function Table({
  columns,
  numeric = [],
  children,
}: {
  columns: string[];
  numeric?: string[];
  children: ComponentChildren;
}): JSX.Element {
  return (
    <div class="card">
      <table>
        <thead>
          <tr>
            {columns.map((name) => (
              <th key={name} scope="col" class={numeric.includes(name) ? 'number' : ''}>
                {name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

export function Status({ request: { status, error } }: { request: RequestSummary }): JSX.Element {
  const words = new Set([String(status ?? error ?? 'ok'), ...(error ? [error] : [])]);
  return (
    <span class={`badge ${error ? 'bad' : (status ?? 0) >= 400 ? 'warn' : 'good'}`}>
      {[...words].join(' ')}
    </span>
  );
}

export function Labels({ labels }: { labels: Readonly<Record<string, string>> }): JSX.Element {
  return (
    <>
      {Object.entries(labels).map(([key, value]) => (
        <span key={key} class="label">
          {key}={value}
        </span>
      ))}
    </>
  );
}

export function RequestTable({ requests }: { requests: RequestSummary[] }): JSX.Element {
  return (
    <Table columns={['Request', 'Status', 'Duration', 'Started']} numeric={['Duration', 'Started']}>
      {requests.map((request) => (
        <tr key={request.id}>
          <td>
            <a href={linkTo('request', request.id)}>
              <Title text={request.title} />
            </a>
          </td>
          <td>
            <Status request={request} />
          </td>
          <td class="number">{formatDuration(request.durationMs)}</td>
          <td class="number muted">{new Date(request.startedAt).toLocaleTimeString()}</td>
        </tr>
      ))}
    </Table>
  );
}

/** Bars from zero, newest on the right. `alerts` are the parts of the bars to show in red. */
export function Plot({
  name,
  values,
  alerts = [],
}: {
  name: string;
  values: number[];
  alerts?: number[];
}): JSX.Element {
  const top = Math.max(...values) || 1;
  const bars = (heights: number[]): string =>
    heights
      .map((value, i) =>
        value > 0 ? `M${i} 100v${-Math.max((value / top) * 100, 4)}h.85V100z` : '',
      )
      .join('');
  return (
    <svg class="plot" role="img" viewBox={`0 0 ${values.length} 100`} preserveAspectRatio="none">
      <title>{`${name}, last five minutes; highest ${formatAmount(Math.max(...values))}`}</title>
      <path d={bars(values)} />
      <path class="alert" d={bars(alerts)} />
    </svg>
  );
}

export function TrafficPlot({ history }: { history: Slot[] }): JSX.Element {
  return (
    <Plot
      name="Requests in 5 s"
      values={history.map((slot) => slot.requests)}
      alerts={history.map((slot) => slot.errors)}
    />
  );
}
