import type { JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import type { RequestDetail } from '../data.js';
import { resourceUrl, usePolled } from './api.js';
import { linkTo } from './location.js';
import { Empty, Labels, Status, Table, Title } from './parts.js';

export function RequestView({ id }: { id: string }): JSX.Element | null {
  const url = resourceUrl('request.json', { id });
  const { data: request, failure } = usePolled<RequestDetail>(url);
  if (!request) {
    if (failure !== 404) return null;
    return (
      <Empty title="This request is no longer kept">
        <p>Newer ones took its place. Pause collection to hold on to a request.</p>
      </Empty>
    );
  }
  const facts = [
    ...(request.path ? [['request', 'path', request.path]] : []),
    ...Object.entries(request.labels).map((pair) => ['label', ...pair]),
    ...Object.entries(request.details).map(([key, value]) => [
      'detail',
      key,
      typeof value === 'string' ? value : JSON.stringify(value, null, 2),
    ]),
    ...(request.trace ? [['trace', 'id', request.trace.traceId]] : []),
  ];
  return (
    <>
      <div class="heading">
        <h1>
          <a href={linkTo('route', request.title)}>
            <Title text={request.title} />
          </a>{' '}
          <Status request={request} />
        </h1>
        <a href={url}>JSON</a>
        <a href={resourceUrl('waterfall.svg', { id })}>Waterfall as SVG</a>
      </div>
      <p class="muted">
        Started at {new Date(request.startedAt).toLocaleTimeString()} and took{' '}
        {formatDuration(request.durationMs)}.
        {request.omitted > 0 &&
          ` ${formatAmount(request.omitted)} of its shortest timers and last measurements are not kept.`}
      </p>
      {request.cause && (
        <pre class="card problem">{request.cause.stack ?? request.cause.message}</pre>
      )}
      <Waterfall request={request} />
      {request.measurements.length > 0 && (
        <>
          <h2>Measurements</h2>
          <Table columns={['Name', 'Type', 'Value']} numeric={['Value']}>
            {request.measurements.map(({ name, type, value, labels, isLate }, i) => (
              <tr key={i}>
                <td>
                  <span class="code">{name}</span> <Labels labels={ownLabels(labels, request)} />{' '}
                  {isLate && <Late />}
                </td>
                <td class="muted">{type}</td>
                <td class="number">{formatAmount(value)}</td>
              </tr>
            ))}
          </Table>
        </>
      )}
      {facts.length > 0 && (
        <>
          <h2>Labels and details</h2>
          <Table columns={['Key', 'Kind', 'Value']}>
            {facts.map(([kind, key, value]) => (
              <tr key={`${kind} ${key}`}>
                <td class="code">{key}</td>
                <td class="muted">{kind}</td>
                <td class="code value">{value}</td>
              </tr>
            ))}
          </Table>
        </>
      )}
    </>
  );
}

function Waterfall({ request }: { request: RequestDetail }): JSX.Element {
  const at = (ms: number): string => `${(ms / (request.endMs || 1)) * 100}%`;
  const track = (startMs: number, durationMs: number, kind: string): JSX.Element => (
    <td class="track">
      <div>
        <span class={`bar ${kind}`} style={{ left: at(startMs), width: at(durationMs) }} />
        {request.endMs > request.durationMs && (
          <span class="response" style={{ left: at(request.durationMs) }} />
        )}
      </div>
    </td>
  );
  return (
    <Table
      columns={['Timer', 'Start', 'Duration', `Waterfall, 0 to ${formatDuration(request.endMs)}`]}
      numeric={['Start', 'Duration']}
    >
      <tr>
        <td>Whole request</td>
        <td />
        <td class="number">{formatDuration(request.durationMs)}</td>
        {track(0, request.durationMs, request.error ? 'failed' : 'whole')}
      </tr>
      {request.timers.map(({ id, title: name, depth, labels, startMs, durationMs, isLate }) => (
        <tr key={id}>
          <td style={{ paddingLeft: `${32 + Math.min(depth, 12) * 18}px` }}>
            <span class="code">{name}</span> <Labels labels={ownLabels(labels, request)} />{' '}
            {isLate && <Late />}
          </td>
          <td class="number muted">{formatDuration(startMs)}</td>
          <td class="number">{formatDuration(durationMs)}</td>
          {track(startMs, durationMs, labels.error_type ? 'failed' : isLate ? 'late' : '')}
        </tr>
      ))}
    </Table>
  );
}

function Late(): JSX.Element {
  return <span class="badge late">after the response</span>;
}

/** Without those that every measurement of the request has. */
function ownLabels(
  labels: RequestDetail['labels'],
  request: RequestDetail,
): RequestDetail['labels'] {
  const isCommon = (key: string, value: string): boolean =>
    key === 'http_route' || (key === 'outcome' && value === 'ok') || request.labels[key] === value;
  return Object.fromEntries(Object.entries(labels).filter(([key, value]) => !isCommon(key, value)));
}
