import type { Family } from '../../aggregation/store/series.js';
import type { RecordedLabels } from '../../metrics/model/record.js';

/** A metric that the app itself put in the registry, ready to cross a process boundary. */
export interface AppMetric {
  readonly name: string;
  readonly help: string;
  readonly type: string;
  readonly samples: readonly {
    name: string;
    labels: RecordedLabels;
    value: string;
    exemplar: string;
  }[];
}

export interface PageContent {
  /** Several may share a name; the page shows their total. */
  readonly families: readonly Family[];
  readonly appMetrics: readonly AppMetric[];
  readonly defaultLabels: RecordedLabels;
}
