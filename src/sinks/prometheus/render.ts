import { mergeFamilies, type Series } from '../../aggregation/store/series.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { nextTurn } from '../../support/pace.js';
import type { PageContent } from './content.js';
import { groupBy } from './content.js';
import { pageName, pageType, withoutTotal } from './names.js';
import { type OpenMetricsPlan, planOpenMetrics, type Wish } from './open-metrics.js';
import { protobufSlices } from './protobuf-page.js';

export interface RenderedPage {
  readonly isOpenMetrics: boolean;
  readonly isProtobuf?: boolean | undefined;
  readonly slices: AsyncIterable<string | Uint8Array> | Iterable<string | Uint8Array>;
}

/** About a millisecond of rendering. */
const SLICE_LENGTH = 128 * 1024;

export function renderPage(content: PageContent, wish: Wish, isForced: boolean): RenderedPage {
  if (wish === 'protobuf') {
    return { isOpenMetrics: false, isProtobuf: true, slices: protobufSlices(content, isForced) };
  }
  const plan = planOpenMetrics(content, wish, isForced);
  return { isOpenMetrics: plan !== undefined, slices: slices(content, plan) };
}

/** Yields to the event loop between slices, but never inside a series, which so stays consistent. */
async function* slices(
  content: PageContent,
  plan: OpenMetricsPlan | undefined,
): AsyncGenerator<string> {
  let slice = '';
  for (const text of texts(content, plan)) {
    slice += text;
    if (slice.length < SLICE_LENGTH) continue;
    yield slice;
    slice = '';
    await nextTurn();
  }
  yield plan ? `${slice}# EOF\n` : slice;
}

function* texts(
  { families, appMetrics, defaultLabels }: PageContent,
  plan: OpenMetricsPlan | undefined,
): Generator<string> {
  const names = [
    ...families.map(({ definition }) => definition.recordedName ?? definition.name),
    ...appMetrics.map(({ name }) => name),
  ];
  if (!names.some((name) => /http.server.(?:request.duration|active_requests)/.test(name))) {
    // As help text, since OpenMetrics has no other comments.
    const hint =
      'Requests are not timed. To count them by route and status, pass timeRequests: true to metrics().';
    yield heading('http_server_request_duration_seconds', hint, 'histogram', plan);
  }
  for (const [name, group] of groupBy(families, ({ definition }) => pageName(definition))) {
    const { definition, series } = mergeFamilies(...group);
    if (series.size === 0) continue;
    yield heading(name, definition.help, pageType(definition), plan);
    const edges = [...definition.bounds, Infinity].map((bound) => `le="${formatNumber(bound)}"} `);
    for (const each of series.values()) {
      const labels = formatLabels({ ...defaultLabels, ...each.labels });
      if (definition.bounds.length > 0) yield histogram(name, labels, edges, each, plan);
      else yield `${name}${braced(labels)} ${formatNumber(each.value)}\n`;
    }
  }
  for (const [name, group] of groupBy(appMetrics, (metric) => metric.name)) {
    const [{ help, type }] = group;
    yield heading(name, help, type, plan);
    for (const sample of group.flatMap(({ samples }) => samples)) {
      const fullName = plan && type === 'counter' ? `${withoutTotal(name)}_total` : sample.name;
      if (plan?.sumless.has(name) && /_(?:sum|count)$/.test(sample.name.slice(name.length)))
        continue;
      const exemplar = plan && !plan.untyped.has(name) ? sample.exemplar : '';
      yield `${fullName}${braced(formatLabels(sample.labels))} ${sample.value}${exemplar}\n`;
    }
  }
}

function heading(
  name: string,
  help: string,
  given: string,
  plan: OpenMetricsPlan | undefined,
): string {
  const type = plan?.untyped.has(name) ? 'unknown' : given;
  const base = plan && given === 'counter' ? withoutTotal(name) : name;
  const family = type === given ? base : `${base}_total`;
  const text = escapeText(help, plan ? /[\\\n"]/g : /[\\\n]/g);
  return `# HELP ${family} ${text}\n# TYPE ${family} ${type}\n`;
}

function histogram(
  name: string,
  labels: string,
  edges: string[],
  series: Series,
  plan: OpenMetricsPlan | undefined,
): string {
  const start = `${name}_bucket{${labels}${labels && ','}`;
  let text = '';
  let total = 0;
  for (const [i, count] of series.buckets.entries()) {
    total += count;
    const found = plan && series.exemplars?.[i];
    const exemplar = found
      ? formatExemplar({ trace_id: found.traceId }, found.value, found.atMs / 1000)
      : '';
    text += `${start}${edges[i]}${total}${exemplar}\n`;
  }
  if (plan?.sumless.has(name)) return text;
  const set = braced(labels);
  return `${text}${name}_sum${set} ${formatNumber(series.value)}\n${name}_count${set} ${total}\n`;
}

export function formatExemplar(labels: RecordedLabels, value: number, seconds: number): string {
  return ` # {${formatLabels(labels)}} ${formatNumber(value)} ${seconds.toFixed(3)}`;
}

export function formatNumber(value: number): string {
  return Math.abs(value) === Infinity ? `${value > 0 ? '+' : '-'}Inf` : String(value);
}

function formatLabels(labels: RecordedLabels): string {
  const pairs = Object.entries(labels).map(
    ([key, value]) => `${key}="${escapeText(String(value), /[\\\n"]/g)}"`,
  );
  return pairs.join();
}

function braced(labels: string): string {
  return labels && `{${labels}}`;
}

function escapeText(text: string, special: RegExp): string {
  return text.replace(special, (char) => (char === '\n' ? '\\n' : `\\${char}`));
}
