import { metricsError, type Reporter } from '../../metrics/model/errors.js';
import { quote } from '../../support/text.js';
import type { Naming } from './naming.js';
import type { Definition, Family, MetricType } from './series.js';
import { Metric } from './series-limits.js';

/** `null` marks a name that lost a conflict. */
type Table = Map<string, Metric | null>;

/** A store's metrics by type and name, within `maxMetrics`. */
export class Metrics {
  readonly all: Metric[] = [];
  private readonly tables: Record<MetricType | 'read', Table> = {
    counter: new Map(),
    gauge: new Map(),
    timer: new Map(),
    observation: new Map(),
    read: new Map(),
  };
  private names = 0;
  private hasReportedNames = false;

  constructor(
    private readonly naming: Naming,
    private readonly maxMetrics: number,
    private readonly claim: (family: Family) => string | undefined,
    private readonly reporter: Reporter,
  ) {}

  /** `null` for a metric that is dropped. `read` is a gauge that is read at export. */
  of(kind: MetricType | 'read', name: string, given?: Definition): Metric | null {
    const table = this.tables[kind];
    const known = table.get(name);
    if (known !== undefined) return known;
    const definition =
      given ?? this.naming.define(name, kind === 'read' ? 'gauge' : kind, kind === 'read');
    if (!definition.isReserved && !this.admitName(name)) return null;
    const metric = new Metric(definition);
    const clash = this.claim(metric);
    table.set(name, clash ? null : metric);
    if (!clash) {
      this.all.push(metric);
      return metric;
    }
    const message = `The ${definition.type} ${quote(name)} is dropped: ${clash}. Rename one of them.`;
    this.reporter.report(metricsError('NAME_CONFLICT', message));
    return null;
  }

  private admitName(name: string): boolean {
    if (this.names < this.maxMetrics) {
      this.names++;
      return true;
    }
    if (this.hasReportedNames) return false;
    this.hasReportedNames = true;
    const message =
      `The sink has reached maxMetrics (${this.maxMetrics}), so ${quote(name)} and all further names ` +
      'are dropped. Keep ids out of names, and pass them to annotate().';
    this.reporter.report(metricsError('LIMIT_EXCEEDED', message));
    return false;
  }
}
