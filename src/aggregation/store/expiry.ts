import { metricsError, type Reporter } from '../../metrics/model/errors.js';
import { quote } from '../../support/text.js';
import { isOwn } from './naming.js';
import type { StoreOptions } from './options.js';
import type { Metric, SeriesLimits } from './series-limits.js';

const MAX_SWEEP_GAP_MS = 60_000;

/** Applies `gaugeTtlMs` and `seriesTtlMs`. */
export class Expiry {
  /** When the totals were last read for export. */
  readAt = 0;
  private sweptAt = 0;
  private hasReported = false;

  constructor(
    private readonly options: StoreOptions,
    private readonly limits: SeriesLimits,
    private readonly reporter: Reporter,
    /** For a sink that pushes, and so can wait until a series has landed. */
    private readonly sentAt: (() => number) | undefined,
  ) {}

  /** Before a write, so that old series make room even where nothing is exported for a while. */
  sweepIfDue(metrics: readonly Metric[], now: number): void {
    const { seriesTtlMs } = this.options;
    if (seriesTtlMs && now - this.sweptAt >= Math.min(seriesTtlMs / 4, MAX_SWEEP_GAP_MS))
      this.sweep(metrics, now);
  }

  sweep(metrics: readonly Metric[], now: number): void {
    const { gaugeTtlMs = Infinity, seriesTtlMs = Infinity } = this.options;
    const oldest = Math.min(now - seriesTtlMs, this.sentAt?.() ?? Infinity);
    this.sweptAt = now;
    for (const metric of metrics) {
      const { name, type, isRead } = metric.definition;
      const oldestGauge = type === 'gauge' ? now - gaugeTtlMs : 0;
      if (isRead || isOwn(name) || (oldest <= 0 && oldestGauge <= 0)) continue;
      this.limits.remove(metric, ({ writtenAt, isPinned }) => {
        if (isPinned) return false;
        if (writtenAt < oldestGauge) return true;
        if (writtenAt >= oldest) return false;
        if (!this.sentAt && writtenAt > this.readAt && type !== 'gauge') this.reportUnread(name);
        return true;
      });
    }
  }

  private reportUnread(name: string): void {
    if (this.hasReported) return;
    this.hasReported = true;
    const message =
      `A series of ${quote(name)} expired before its last counts were exported, so they are lost. ` +
      'Make seriesTtlMs several times the time between exports.';
    this.reporter.report(metricsError('LIMIT_EXCEEDED', message));
  }
}
