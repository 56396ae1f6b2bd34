import type { Naming } from '../../aggregation/store/naming.js';
import { labelsKey } from '../../metrics/model/labels.js';
import type { GaugeMeasurement } from '../../metrics/model/record.js';

const MAX_GAUGES = 10_000;

/** For a back end where the last level to arrive wins: holds back one that was overtaken. */
export class LatestGauges {
  private readonly writtenAt = new Map<string, number>();

  constructor(private readonly naming: Naming) {}

  isLatest({ name, labels, writtenAt }: GaugeMeasurement): boolean {
    const key = `${name} ${labelsKey(this.naming.labels(name, labels))}`;
    if (writtenAt < (this.writtenAt.get(key) ?? 0)) return false;
    // Forgetting the gauge that has rested longest risks least: a race needs two recent writes.
    this.writtenAt.delete(key);
    if (this.writtenAt.size >= MAX_GAUGES)
      this.writtenAt.delete(this.writtenAt.keys().next().value as string);
    this.writtenAt.set(key, writtenAt);
    return true;
  }
}
