import { type CallTree, flatten } from '../../aggregation/profile/call-tree.js';
import { formatAmount, formatDuration } from '../../support/format.js';
import { printable } from '../../support/text.js';
import type { RequestDetail } from '../json.js';
import { plainName } from '../terms.js';

/** A route's call graph, for Graphviz. */
export function toDot(tree: CallTree): string {
  const nodes = flatten(tree).map(({ node }) => node);
  const ids = new Map(nodes.map((node, i) => [node, `n${i}`]));
  const lines = nodes.flatMap((node) => {
    // Graphviz reads HTML entities in plain labels too.
    const name = printable(node.name).replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;');
    const figures = `total ${formatDuration(node.totalMs)}, self ${formatDuration(node.selfMs)}`;
    return [
      `${ids.get(node)} [label="${name}\\n${figures}"];`,
      ...node.children.map(
        (child) =>
          `${ids.get(node)} -> ${ids.get(child)} [label=" calls: ${formatAmount(child.calls)}"];`,
      ),
    ];
  });
  return `digraph calls {\n  node [shape=box, fontname="sans-serif"];\n  ${lines.join('\n  ')}\n}\n`;
}

const ROW = 22;
const NAMES_WIDTH = 280;
const BARS_WIDTH = 600;
const WIDTH = 980;

/** A request's waterfall as a picture that stands alone. */
export function toSvg({ title, status, durationMs, endMs, timers, error }: RequestDetail): string {
  const scale = BARS_WIDTH / (endMs || 1);
  const rows = [
    {
      name: `${title} ${status ?? ''}`,
      depth: 0,
      startMs: 0,
      durationMs,
      colour: error ? '#d03b3b' : '#64748b',
    },
    // A job's wait in its queue lies before the picture.
    ...timers
      .filter(({ startMs }) => startMs >= 0)
      .map((timer) => ({
        ...timer,
        name: plainName(timer.title),
        depth: Math.min(timer.depth + 1, 10),
        colour: timer.labels.error_type ? '#d03b3b' : timer.isLate ? '#9a6ad6' : '#2f6fde',
      })),
  ].map((row, i) => {
    const y = 10 + i * ROW;
    const x = NAMES_WIDTH + row.startMs * scale;
    const width = Math.max(row.durationMs * scale, 1);
    const chars = [...row.name];
    const room = 36 - row.depth * 2;
    const name = chars.length > room ? `${chars.slice(0, room - 1).join('')}…` : row.name;
    return (
      `<text x="${10 + row.depth * 14}" y="${y + 13}">${escapeXml(name)}<title>${escapeXml(row.name)}</title></text>` +
      `<rect x="${x.toFixed(1)}" y="${y + 2}" width="${width.toFixed(1)}" height="14" rx="2" fill="${row.colour}"/>` +
      `<text x="${(x + width + 6).toFixed(1)}" y="${y + 13}">${formatDuration(row.durationMs)}</text>`
    );
  });
  const height = 20 + rows.length * ROW;
  return (
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" ` +
    `font-family="monospace" font-size="12" fill="#1c2330">\n<rect width="100%" height="100%" fill="#fff"/>\n${rows.join('\n')}\n</svg>\n`
  );
}

function escapeXml(text: string): string {
  return printable(text)
    .replace(/[\ufffe\uffff]/g, '\ufffd')
    .replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}
