import type { ComponentChildren, JSX } from 'preact';
import { formatAmount, formatDuration } from '../../support/format.js';
import { here, linkWith } from './location.js';
import { useSteady } from './steady.js';

const MAX_ROWS = 100;

export interface Column<Row> {
  name: string;
  /** Below its name. */
  head?: ComponentChildren;
  cell(row: Row): ComponentChildren;
  class?: string;
  /** Its name in the address, and what it sorts by: numbers downwards, and text upwards. */
  sort?: [key: string, value: (row: Row) => number | string];
}

export function numbers<Row>(
  key: string,
  name: string,
  value: (row: Row) => number,
  format: (value: number, row: Row) => ComponentChildren = formatAmount,
): Column<Row> {
  return { name, class: 'number', cell: (row) => format(value(row), row), sort: [key, value] };
}

export function durations<Row>(
  key: string,
  name: string,
  value: (row: Row) => number,
): Column<Row> {
  return numbers(key, name, value, formatDuration);
}

interface TableProps<Row> {
  columns: Column<Row>[];
  rows: readonly Row[];
  keyOf(row: Row, index: number): string | number;
  /** The option in the address that holds its order. Without one, rows stay as they are. */
  option?: string;
  /** A column's key, with `-` before it for the reverse of its usual direction. */
  order?: string;
  classOf?(row: Row): string;
  /** Its rows change only when the reader opens or closes one. */
  isFixed?: boolean;
}

export function Table<Row>({
  columns,
  rows,
  keyOf,
  option,
  order: usual = '',
  classOf,
  isFixed,
}: TableProps<Row>): JSX.Element {
  const { options } = here();
  const order = (option && options.get(option)) || usual;
  const sorted = option
    ? columns.find(({ sort }) => sort?.[0] === order.replace(/^-/, ''))
    : undefined;
  const isReversed = order.startsWith('-');
  const all = [...rows];
  if (sorted?.sort) all.sort(comparing(sorted.sort[1]));
  if (isReversed) all.reverse();
  const isText = sorted?.class !== 'number';
  const shown = !option || options.has('all') ? all : all.slice(0, MAX_ROWS);
  const { box, keyed } = useSteady<Row, HTMLTableSectionElement>(shown, keyOf);
  return (
    <div class="card">
      <table>
        <thead>
          <tr>
            {columns.map((column) => {
              const key = option && column.sort?.[0];
              return (
                <th
                  key={column.name}
                  scope="col"
                  class={`${column.class ?? ''} ${key ? 'sorts' : ''}`}
                  aria-sort={
                    column === sorted
                      ? isText === isReversed
                        ? 'descending'
                        : 'ascending'
                      : undefined
                  }
                >
                  {key ? (
                    <a href={linkWith(option, key === order ? `-${key}` : key)}>{column.name}</a>
                  ) : (
                    column.name
                  )}
                  {column.head}
                </th>
              );
            })}
          </tr>
        </thead>
        <tbody ref={isFixed ? null : box}>
          {keyed.map(([key, row]) => (
            <tr key={key} class={classOf?.(row)}>
              {columns.map(({ name, cell, class: kind }) => (
                <td key={name} class={kind} data-name={name}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {shown.length < all.length && (
        <a class="more" href={linkWith('all', '1')}>
          Show all {formatAmount(all.length)}
        </a>
      )}
    </div>
  );
}

function comparing<Row>(valueOfRow: (row: Row) => number | string): (a: Row, b: Row) => number {
  return (a, b) => {
    const [first, second] = [valueOfRow(a), valueOfRow(b)];
    return typeof first === 'string' ? first.localeCompare(String(second)) : Number(second) - first;
  };
}
