import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { formatDuration } from '../../../support/format.js';
import { MANY_CALLS, type RequestDetail, type WaterfallTimer } from '../data.js';
import { Labels } from './parts.js';
import { type Column, durations, Table } from './table.js';

/** This many siblings of one title share a row, until it is opened. */
const FOLD_FROM = 3;
/** A call's title says these already. */
const IN_TITLE = ['db_system_name', 'db_operation_name', 'http_request_method', 'server_address'];

/** One timer, or repeats of one. The row of the whole request has none. */
interface Row {
  key: string;
  depth: number;
  timers: WaterfallTimer[];
}

function rowsOf(
  all: WaterfallTimer[],
  siblings: WaterfallTimer[],
  depth: number,
  opened: string[],
): Row[] {
  const below = (timers: WaterfallTimer[], at: number): Row[] =>
    rowsOf(
      all,
      all.filter(({ parentId }) => timers.some(({ id }) => id === parentId)),
      at,
      opened,
    );
  const alone = (timer: WaterfallTimer, at: number): Row[] => [
    { key: `${timer.id}`, depth: at, timers: [timer] },
    ...below([timer], at + 1),
  ];
  return siblings.flatMap((timer) => {
    const timers = siblings.filter(({ title }) => title === timer.title);
    if (timers.length < FOLD_FROM) return alone(timer, depth);
    if (timers[0] !== timer) return [];
    const key = `${timer.id}×${timers.length}`;
    const inside = opened.includes(key)
      ? timers.flatMap((each) => alone(each, depth + 1))
      : below(timers, depth + 1);
    return [{ key, depth, timers }, ...inside];
  });
}

export function Waterfall({ request }: { request: RequestDetail }): JSX.Element {
  const [opened, setOpened] = useState<string[]>([]);
  const at = (ms: number): string => `${(ms / (request.endMs || 1)) * 100}%`;
  const toggle = (key: string): void =>
    setOpened(opened.includes(key) ? opened.filter((each) => each !== key) : [...opened, key]);

  function name({ key, depth, timers }: Row): JSX.Element {
    const [first] = timers;
    if (!first) return <>Whole request</>;
    const { statement: _inTitle, ...details } = first.details ?? {};
    return (
      <div style={{ paddingLeft: `${Math.min(depth + 1, 8) * 16}px` }}>
        <span class="code">{first.title}</span>{' '}
        {timers.length > 1 ? (
          <button
            type="button"
            class={`fold ${timers.length >= MANY_CALLS && first.isRoundTrip ? 'warn' : ''}`}
            aria-expanded={opened.includes(key)}
            onClick={() => toggle(key)}
          >
            {timers.length} calls
          </button>
        ) : (
          <Labels
            labels={{
              ...ownLabels(first.labels, request, first.title !== first.name),
              ...(first.title === first.name ? first.details : details),
            }}
          />
        )}{' '}
        {timers.some(({ isLate }) => isLate) && <Late />}
      </div>
    );
  }

  function track({ timers }: Row): JSX.Element {
    const bar = (key: number, startMs: number, durationMs: number, kind: string): JSX.Element => (
      <span key={key} class={`bar ${kind}`} style={{ left: at(startMs), width: at(durationMs) }} />
    );
    return (
      <div>
        {timers.length === 0 && bar(0, 0, request.durationMs, request.error ? 'failed' : 'whole')}
        {timers.map(({ id, startMs, durationMs, labels, isLate }) =>
          bar(id, startMs, durationMs, labels.error_type ? 'failed' : isLate ? 'late' : ''),
        )}
        {request.endMs > request.durationMs && (
          <span class="response" style={{ left: at(request.durationMs) }} />
        )}
      </div>
    );
  }

  const columns: Column<Row>[] = [
    { name: 'Timer', cell: name },
    durations('start', 'Start', ({ timers }) => timers[0]?.startMs ?? 0),
    durations('duration', 'Duration', ({ timers }) =>
      timers.length === 0
        ? request.durationMs
        : timers.reduce((sum, { durationMs }) => sum + durationMs, 0),
    ),
    { name: `Waterfall, 0 to ${formatDuration(request.endMs)}`, class: 'track', cell: track },
  ];
  const outermost = request.timers.filter(({ depth }) => depth === 0);
  const rows = [
    { key: 'whole', depth: 0, timers: [] },
    ...rowsOf(request.timers, outermost, 0, opened),
  ];
  return <Table columns={columns} rows={rows} keyOf={({ key }) => key} />;
}

export function Late(): JSX.Element {
  return <span class="badge late">after the response</span>;
}

/** Without those that every measurement of the request has, or that a call's title shows. */
export function ownLabels(
  labels: RequestDetail['labels'],
  request: RequestDetail,
  isCall = false,
): RequestDetail['labels'] {
  const isKnown = (key: string, value: string): boolean =>
    key === 'http_route' ||
    (isCall && IN_TITLE.includes(key)) ||
    (key === 'outcome' && value === 'ok') ||
    request.labels[key] === value;
  return Object.fromEntries(Object.entries(labels).filter(([key, value]) => !isKnown(key, value)));
}
