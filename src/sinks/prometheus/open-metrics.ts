// What OpenMetrics cannot say of a page that the text format can.

import type { Family } from '../../aggregation/store/series.js';
import type { PageContent } from './content.js';
import { derivedNames, pageName, pageType, withoutTotal } from './names.js';

/** Whether a scraper wants OpenMetrics, and `only` if it takes nothing else; or that it is to get protobuf. */
export type Wish = boolean | 'only' | 'protobuf';

/** How a page is kept valid as OpenMetrics. */
export interface OpenMetricsPlan {
  /** Counters whose family would take another's name. They go with no type, under their full name. */
  readonly untyped: ReadonlySet<string>;
  /** Distributions with a negative sum or bound, which may have no `_sum` and no `_count`. */
  readonly sumless: ReadonlySet<string>;
}

/** `undefined` where the page is to be text. That is preferred to losing or renaming a series. */
export function planOpenMetrics(
  { families, appMetrics }: PageContent,
  wish: Wish,
  isForced: boolean,
): OpenMetricsPlan | undefined {
  const renames = appMetrics.some(
    ({ name, type }) => type === 'counter' && !name.endsWith('_total'),
  );
  if (!isForced && (!wish || renames)) return undefined;
  const types = new Map<string, string>([
    ...families.map(({ definition }) => [pageName(definition), pageType(definition)] as const),
    ...appMetrics.map(({ name, type }) => [name, type] as const),
  ]);
  const takenByOthers = new Set(
    [...types].flatMap(([name, type]) => {
      if (type === 'counter') return [`${withoutTotal(name)}_created`];
      return type === 'gauge' ? [name] : [...derivedNames(name, type), `${name}_created`];
    }),
  );
  const untyped = new Set<string>();
  for (const [name, type] of types) {
    const family = withoutTotal(name);
    const hasCreated = types.has(`${family}_created`);
    if (type === 'counter' && (takenByOthers.has(family) || hasCreated)) untyped.add(name);
    // A distribution cannot give up its type, and no other metric its name.
    else if (type !== 'gauge' && hasCreated) return undefined;
  }
  const sumless = new Set([
    ...families.filter(isNegative).map(({ definition }) => pageName(definition)),
    ...appMetrics
      .filter(({ type }) => type === 'histogram' || type === 'summary')
      .filter(({ samples }) =>
        samples.some(({ name, labels, value }) =>
          (name.endsWith('_sum') ? value : labels.le)?.startsWith('-'),
        ),
      )
      .map(({ name }) => name),
  ]);
  return sumless.size > 0 && wish !== 'only' && !isForced ? undefined : { untyped, sumless };
}

function isNegative({ definition: { type, bounds }, series }: Family): boolean {
  if (bounds.length === 0) return false;
  if ((bounds[0] as number) < 0) return true;
  if (type === 'timer') return false;
  for (const { value } of series.values()) if (value < 0) return true;
  return false;
}
