import type { GaugeMeasurement, Measurement } from '../model/record.js';
import type { LabelSet } from './label-set.js';

export type EntryType = 'counter' | 'gauge' | 'observation';

/** A measurement as written: it has only its call's labels so far. */
interface Entry {
  readonly type: EntryType;
  readonly name: string;
  readonly own: LabelSet;
  value: number;
  writtenAt: number;
  next: Entry | undefined;
}

/** Up to here a scan is faster than a map. */
const SCAN_LIMIT = 8;

/** A draft's counters, gauges and observations. Linked, since arrays would be most of a bag's size. */
export class Entries {
  private first: Entry | undefined = undefined;
  private last: Entry | undefined = undefined;
  private size = 0;
  /** Counters and gauges beyond the first `SCAN_LIMIT` entries. */
  private index: Map<string, Entry> | undefined = undefined;

  find(type: EntryType, name: string, { key }: LabelSet): Entry | undefined {
    for (let i = 0, entry = this.first; entry && i < SCAN_LIMIT; i++, entry = entry.next) {
      if (entry.name === name && entry.type === type && entry.own.key === key) return entry;
    }
    return this.index?.get(`${type} ${name} ${key}`);
  }

  /** Adds to a counter, sets a gauge, or adds an observation. Says whether that made a new entry. */
  write(type: EntryType, name: string, own: LabelSet, value: number, writtenAt: number): boolean {
    const known = type === 'observation' ? undefined : this.find(type, name, own);
    if (known) {
      known.value = type === 'counter' ? known.value + value : value;
      known.writtenAt = writtenAt;
      return false;
    }
    const entry = { type, name, own, value, writtenAt, next: undefined };
    if (this.last) this.last.next = entry;
    else this.first = entry;
    this.last = entry;
    if (++this.size > SCAN_LIMIT && type !== 'observation') {
      this.index = (this.index ?? new Map()).set(`${type} ${name} ${own.key}`, entry);
    }
    return true;
  }

  /** Those of one type, with their labels on top of `base`. */
  measure(type: EntryType, base: LabelSet): (Measurement | GaugeMeasurement)[] {
    let count = 0;
    for (let entry = this.first; entry; entry = entry.next) if (entry.type === type) count++;
    const measurements = new Array<Measurement | GaugeMeasurement>(count);
    for (let i = 0, entry = this.first; entry && i < count; entry = entry.next) {
      if (entry.type !== type) continue;
      const { name, value, writtenAt } = entry;
      const { labels } = base.merge(entry.own);
      measurements[i++] =
        type === 'gauge' ? { name, value, labels, writtenAt } : { name, value, labels };
    }
    return measurements;
  }

  clear(): void {
    this.first = this.last = this.index = undefined;
    this.size = 0;
  }
}
