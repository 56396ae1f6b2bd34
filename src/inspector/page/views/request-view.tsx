import type { JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import type { RequestDetail } from '../../json.js';
import { decodedPath } from '../../terms.js';
import { resourceUrl } from '../api.js';
import { clock, Labels, Live, RouteLink, Status, type ViewProps } from '../parts.js';
import { type Column, numbers, Table } from '../table.js';
import { Late, ownLabels, Waterfall } from '../waterfall.js';
import { Stack } from './failures-view.js';

type Fact = [kind: string, key: string, value: string];

const FACT_COLUMNS: Column<Fact>[] = [
  {
    name: 'Key',
    cell: ([kind, key]) => (
      <>
        <span class="muted">{kind}</span> <span class="code">{key}</span>
      </>
    ),
  },
  { name: 'Value', class: 'code value wide', cell: ([, , value]) => value },
];

export function RequestView({ data: request }: ViewProps<'request'>): JSX.Element {
  const { id, path, trace, cause, omitted, measurements } = request;
  const facts: Fact[] = [
    ['request', 'id', id],
    ...(trace ? [['trace', 'id', trace.traceId] as Fact] : []),
    ...Object.entries(request.labels).map((pair): Fact => ['label', ...pair]),
    ...Object.entries(request.details).map(
      ([key, value]): Fact => [
        'detail',
        key,
        typeof value === 'string' ? value : JSON.stringify(value, null, 2),
      ],
    ),
  ];
  const columns: Column<RequestDetail['measurements'][number]>[] = [
    {
      name: 'Name',
      cell: ({ name, labels, isLate }) => (
        <>
          <span class="code">{name}</span> <Labels labels={ownLabels(labels, request)} />{' '}
          {isLate && <Late />}
        </>
      ),
      sort: ['name', ({ name }) => name],
    },
    { name: 'Type', class: 'muted', cell: ({ type }) => type },
    numbers('value', 'Value', ({ value }) => value),
  ];
  return (
    <>
      <h1>
        <RouteLink title={request.title} /> <Status request={request} />
      </h1>
      <p class="muted links">
        <span>
          {path ? <span class="code">{decodedPath(path)}</span> : 'It'} started at{' '}
          {clock(request.startedAt)} and took {formatDuration(request.durationMs)}.
          {omitted > 0 &&
            ` ${formatAmount(omitted)} of its shortest timers and last measurements are not kept.`}
        </span>
        <Live>
          <a href={resourceUrl('request.json', { id })}>JSON</a>
          <a href={resourceUrl('waterfall.svg', { id })}>Waterfall as SVG</a>
        </Live>
      </p>
      {cause && <Stack cause={cause} />}
      <Waterfall key={id} request={request} />
      {measurements.length > 0 && (
        <>
          <h2>Measurements</h2>
          <Table columns={columns} rows={measurements} keyOf={(_, i) => i} option="sort" />
        </>
      )}
      <h2>Ids, labels and details</h2>
      <Table columns={FACT_COLUMNS} rows={facts} keyOf={([kind, key]) => `${kind} ${key}`} />
    </>
  );
}
