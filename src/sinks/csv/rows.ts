import type { Measurement, RequestRecord } from '../../metrics/model/record.js';
import { roundMs } from '../../support/format.js';
import { printable } from '../../support/text.js';

/** Users store these files, and a file with another header is refused: the columns are for good. */
export const COLUMNS = [
  'time',
  'request_id',
  'part',
  'kind',
  'method',
  'route',
  'status',
  'type',
  'name',
  'value',
  'outcome',
  'timer_id',
  'parent_id',
  'start_ms',
  'labels',
];
export const LINE_END = '\r\n';

type Cell = string | number | null;

/** One line for each measurement. */
export function toRows(record: RequestRecord): string {
  const { startedAt, id, part, kind, method, route, status } = record;
  const start = [new Date(startedAt).toISOString(), id, part, kind, method, route, status]
    .map(toCell)
    .join();
  const row = (
    type: string,
    { name, value, labels }: Measurement,
    timer: Cell[] = [null, null, null, null],
  ): string =>
    `${start},${[type, name, value, ...timer, JSON.stringify(labels)].map(toCell).join()}${LINE_END}`;
  return [
    ...record.counters.map((each) => row('counter', each)),
    ...record.gauges.map((each) => row('gauge', each)),
    ...record.observations.map((each) => row('observation', each)),
    ...record.timers.map(({ name, durationMs, labels, outcome, id, parentId, startMs }) =>
      row('timer', { name, value: roundMs(durationMs), labels }, [
        outcome,
        id,
        parentId,
        roundMs(startMs),
      ]),
    ),
  ].join('');
}

function toCell(value: Cell): string {
  if (typeof value !== 'string') return String(value ?? '');
  // A spreadsheet runs text that starts so as a formula. One set to split at ";" finds more starts.
  const text = printable(value)
    .replace(/^(?=\s*[=+\-@])/, "'")
    .replace(/;(?=[\s"]*[=+\-@])/g, value.startsWith('{') ? '\\u003b' : ";'");
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** What completes a row that a full disk or a crash cut short, so that it spoils no later one. */
export function endOfTornRow(row: string): string {
  const closingQuote = row.split('"').length % 2 === 0 ? '"' : '';
  if (row.endsWith('\r')) return '\n';
  const cells = (row + closingQuote).replace(/"[^"]*"/g, '').split(',').length;
  return closingQuote + ','.repeat(Math.max(COLUMNS.length - cells, 0)) + LINE_END;
}
