import type { JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import type { LoopReport, LoopShare } from '../data.js';
import { clock, Empty, RouteLink, routeColumn, Share, type ViewProps } from './parts.js';
import { type Column, durations, numbers, Table } from './table.js';

/** A callback this long delays every other request noticeably. */
const BLOCKS_MS = 20;

export function LoopView({ data: report, act }: ViewProps<'loop'>): JSX.Element {
  const left =
    report?.isRunning && Math.max(Math.ceil((report.durationMs - report.elapsedMs) / 1000), 1);
  return (
    <>
      <div class="heading">
        <h1>Event loop</h1>
        <button
          type="button"
          class="primary"
          aria-disabled={Boolean(left)}
          onClick={() => left || act('measure')}
        >
          {left ? `Measuring, ${left} s left` : 'Measure for 10 seconds'}
        </button>
      </div>
      <p class="muted">
        While one route computes, all others wait. Measuring slows the app somewhat, and stops by
        itself.
      </p>
      {report ? (
        <Shares report={report} />
      ) : (
        <Empty title="Which route blocks the event loop?">
          <p>Start a measurement while the app is busy. It costs nothing until then.</p>
        </Empty>
      )}
    </>
  );
}

function Shares({
  report: { routes, outside, elapsedMs, startedAt },
}: {
  report: LoopReport;
}): JSX.Element {
  const each = ({ totalMs, requests }: LoopShare): number => totalMs / (requests || Infinity);
  const columns: Column<LoopShare>[] = [
    {
      ...routeColumn(),
      cell: ({ title, longestMs }) => (
        <>
          {title ? <RouteLink title={title} /> : 'Outside any request'}{' '}
          {longestMs >= BLOCKS_MS && <span class="badge bad">blocks</span>}
        </>
      ),
    },
    numbers(
      'requests',
      'Requests',
      ({ requests }) => requests,
      (count) => (count > 0 ? formatAmount(count) : '–'),
    ),
    numbers('each', 'For one request', each, (ms) => (ms > 0 ? formatDuration(ms) : '–')),
    durations('longest', 'Longest callback', ({ longestMs }) => longestMs),
    durations('total', 'Total', ({ totalMs }) => totalMs),
    {
      name: 'Share of the time measured',
      class: 'share',
      cell: ({ totalMs }) => <Share share={totalMs / elapsedMs} />,
    },
  ];
  return (
    <>
      <Table
        columns={columns}
        rows={[...routes, { title: '', requests: 0, ...outside }]}
        keyOf={({ title }) => title}
        option="sort"
        order="total"
      />
      <p class="muted after">
        Measured for {formatDuration(elapsedMs)} from {clock(startedAt)}. Time outside requests
        includes parsing HTTP, the sinks, and code that lost its context.
      </p>
    </>
  );
}
