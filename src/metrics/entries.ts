import type { LabelSet } from './label-set.js';

/** A counter, gauge or observation as written: it has only its call's labels so far. */
export interface Entry {
  readonly name: string;
  readonly own: LabelSet;
  value: number;
}

export interface GaugeEntry extends Entry {
  writtenAt: number;
}

/** Up to here a scan is faster than a map. */
const SCAN_LIMIT = 8;

/** One entry for each name and label set. */
export class Tally<T extends Entry> {
  readonly entries: T[] = [];
  private index: Map<string, Map<string, T>> | undefined;

  find(name: string, own: LabelSet): T | undefined {
    if (this.index) return this.index.get(name)?.get(own.key);
    for (const entry of this.entries) {
      if (entry.name === name && entry.own.key === own.key) return entry;
    }
    return undefined;
  }

  add(entry: T): void {
    if (this.entries.push(entry) <= SCAN_LIMIT) return;
    const unindexed = this.index ? [entry] : this.entries;
    this.index ??= new Map();
    for (const each of unindexed) {
      const byLabels = this.index.get(each.name) ?? new Map<string, T>();
      this.index.set(each.name, byLabels.set(each.own.key, each));
    }
  }
}
