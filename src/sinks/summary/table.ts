import { type CallTree, flatten } from '../../aggregation/profile/call-tree.js';
import { isOwn } from '../../aggregation/store/naming.js';
import type { Family, Series } from '../../aggregation/store/series.js';
import { ROUTE } from '../../metrics/model/labels.js';
import { formatAmount, formatDuration } from '../../support/format.js';
import { printable } from '../../support/text.js';

const WIDTH = 100;
const COUNT_WIDTH = 11;
const TIME_WIDTH = 9;
const TIME_COLUMNS = ['total', 'self', 'mean', 'p50', 'p95', 'p99'];
const MAX_SERIES_SHOWN = 20;

interface Styles {
  bold(text: string): string;
  dim(text: string): string;
}

export function stylesFor(hasColour: boolean): Styles {
  const style = (code: number) => (text: string) =>
    hasColour ? `\x1b[${code}m${text}\x1b[0m` : text;
  return { bold: style(1), dim: style(2) };
}

/** A few lines at a time, so that the caller can pause. */
export function* summaryLines(
  title: string,
  trees: readonly CallTree[],
  families: readonly Family[],
  styles: Styles,
): Generator<string[]> {
  yield [styles.bold(title), '', styles.dim(row('route and timers', cells('count', TIME_COLUMNS)))];
  for (const tree of trees.toSorted((a, b) => b.totalMs - a.totalMs)) {
    for (const { node, depth } of flatten(tree)) {
      const line = row('  '.repeat(Math.min(depth, 12)) + node.name, timerCells(node));
      yield [depth === 0 ? styles.bold(line) : line];
    }
  }
  for (const [type, column] of [
    ['counter', 'total'],
    ['gauge', 'level'],
    ['observation', 'count and mean'],
  ]) {
    let heading = ['', styles.dim(row(`${type}s`, ` ${column}`))];
    for (const family of families.filter(({ definition }) => definition.type === type)) {
      const rows = familyRows(family);
      if (rows.length === 0) continue;
      yield [...heading, ...rows];
      heading = [];
    }
  }
}

function timerCells({ calls, totalMs, selfMs, p50, p95, p99 }: CallTree): string {
  const times = [totalMs, selfMs, totalMs / calls, p50, p95, p99];
  // A parent that still runs has no calls yet.
  return cells(
    formatAmount(calls),
    times.map((ms) => (calls > 0 ? formatDuration(ms) : '-')),
  );
}

function cells(count: string, times: readonly string[]): string {
  return (
    ` ${count}`.padStart(COUNT_WIDTH) + times.map((time) => time.padStart(TIME_WIDTH)).join('')
  );
}

function familyRows({ definition, series }: Family): string[] {
  const shown = [...series.values()]
    .filter(({ value }) => value !== 0 || !isOwn(definition.name))
    .sort((a, b) => b.count - a.count || b.value - a.value);
  const rows = shown
    .slice(0, MAX_SERIES_SHOWN)
    .map((each) => row(`${definition.name}${describeLabels(each)}`, ` ${describeValue(each)}`));
  const rest = shown.slice(MAX_SERIES_SHOWN);
  if (rest.length === 0) return rows;
  const sum = (key: 'value' | 'count'): number =>
    rest.reduce((total, each) => total + each[key], 0);
  const total =
    definition.type === 'gauge' ? '' : describeValue({ value: sum('value'), count: sum('count') });
  return [
    ...rows,
    row(`${definition.name}  (${formatAmount(rest.length)} more series)`, ` ${total}`),
  ];
}

function describeValue({ value, count }: Pick<Series, 'value' | 'count'>): string {
  return count > 0
    ? `${formatAmount(count)} × ${formatAmount(value / count)}`
    : formatAmount(value);
}

function describeLabels({ labels }: Series): string {
  const { [ROUTE]: route, ...others } = labels;
  const words = [
    ...(route ? [route] : []),
    ...Object.entries(others).map((pair) => pair.join('=')),
  ];
  return words.map((word) => `  ${word}`).join('');
}

/** A name that leaves no room for its figures gets a line of its own. */
function row(name: string, figures: string): string {
  const chars = [...printable(name.slice(0, 2 * WIDTH + 2))];
  const text = chars.length > WIDTH ? `${chars.slice(0, WIDTH - 1).join('')}…` : chars.join('');
  const room = WIDTH - figures.length;
  return chars.length <= room
    ? text + ' '.repeat(room - chars.length) + figures
    : `${text}\n${figures.padStart(WIDTH)}`;
}
