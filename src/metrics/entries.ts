import type { LabelSet } from './label-set.js';

/** A counter, gauge or observation as written: it has only its call's labels so far. */
export interface Entry {
  readonly name: string;
  readonly own: LabelSet;
  value: number;
  /** For a gauge. */
  writtenAt: number;
  earlier: Entry | undefined;
}

/** Up to here a scan is faster than a map. */
const SCAN_LIMIT = 8;

/** Entries of one type. They are linked, since a growing array would be most of a bag's size. */
export class Entries {
  size = 0;
  latest: Entry | undefined = undefined;
  private index: Map<string, Map<string, Entry>> | undefined = undefined;

  find(name: string, own: LabelSet): Entry | undefined {
    if (this.size > SCAN_LIMIT) return this.indexed().get(name)?.get(own.key);
    let entry = this.latest;
    while (entry && !(entry.name === name && entry.own.key === own.key)) entry = entry.earlier;
    return entry;
  }

  add(name: string, own: LabelSet, value: number, writtenAt = 0): void {
    this.latest = { name, own, value, writtenAt, earlier: this.latest };
    this.size++;
    if (this.index) addTo(this.index, this.latest);
  }

  private indexed(): Map<string, Map<string, Entry>> {
    if (this.index) return this.index;
    this.index = new Map();
    for (let entry = this.latest; entry; entry = entry.earlier) addTo(this.index, entry);
    return this.index;
  }
}

function addTo(index: Map<string, Map<string, Entry>>, entry: Entry): void {
  index.set(entry.name, (index.get(entry.name) ?? new Map()).set(entry.own.key, entry));
}
