import type { JSX } from 'preact';
import { formatAmount, formatDuration } from '../../../support/format.js';
import type { LoopReport, LoopShare } from '../../json.js';
import { BLOCKS_MS } from '../../terms.js';
import { resourceUrl } from '../api.js';
import {
  clock,
  Empty,
  Live,
  MeasureButton,
  RouteLink,
  routeColumn,
  Share,
  type ViewProps,
  Where,
} from '../parts.js';
import { type Column, durations, numbers, Table } from '../table.js';

export function LoopView({ data: report, measuringMs, act }: ViewProps<'loop'>): JSX.Element {
  return (
    <>
      <div class="heading">
        <h1>Event loop</h1>
        <MeasureButton measuringMs={measuringMs} act={act} />
      </div>
      <p class="muted">
        While one route computes, all others wait. A measurement pauses the app for about 50 ms as
        it starts, slows it somewhat, and stops by itself.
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
  report: { routes, outside, elapsedMs, startedAt, pauseMs, noProfile, processes },
}: {
  report: LoopReport;
}): JSX.Element {
  const each = ({ totalMs, requests }: LoopShare): number => totalMs / (requests || Infinity);
  const columns: Column<LoopShare>[] = [
    {
      ...routeColumn(),
      cell: ({ title, longestMs, process }) => (
        <>
          {title ? <RouteLink title={title} /> : 'Outside any request'}{' '}
          {longestMs >= BLOCKS_MS && <span class="badge bad">blocks</span>}
          {longestMs >= BLOCKS_MS && process && (
            <span class="line muted">longest in {process}</span>
          )}
        </>
      ),
    },
    {
      name: 'Heaviest function',
      class: 'wide',
      cell: ({ heaviest }) =>
        heaviest && (
          <>
            <span class="code">{heaviest.name}</span>
            {heaviest.file && <Where place={heaviest} />}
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
      name: 'Share of the time',
      class: 'share',
      cell: ({ totalMs }) => <Share share={totalMs / elapsedMs / processes.length} />,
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
        Measured for {formatDuration(elapsedMs)} from {clock(startedAt)}
        {processes.length > 1 && `, in ${processes.length} processes`}. Time outside requests
        includes parsing HTTP, the sinks, and code that lost its context.
      </p>
      <p class="muted links">
        {noProfile ? (
          <span>This process has no CPU profiler, so no function is named: {noProfile}</span>
        ) : (
          <>
            <span>Starting the profiler paused the app for {formatDuration(pauseMs)}.</span>
            <Live>
              {processes.map(
                ({ id, name, hasProfile }) =>
                  hasProfile && (
                    <a key={id} href={resourceUrl('profile.cpuprofile', { process: String(id) })}>
                      Download the profile{processes.length > 1 && ` of ${name}`}, for DevTools
                    </a>
                  ),
              )}
            </Live>
          </>
        )}
      </p>
    </>
  );
}
