import { isPromise } from 'node:util/types';
import { copyText, quote } from '../../support/text.js';
import { failure, type MetricsError, metricsError, type Reporter } from '../model/errors.js';
import {
  acceptLabel,
  asLasting,
  keyBytes,
  type Labels,
  labelsKey,
  MAX_VALUE_BYTES,
} from '../model/labels.js';
import type { RecordedLabels } from '../model/record.js';

const MAX_LABELS = 24;
const MAX_BYTES = 16_000_000;
/** A set without its text takes at most this much, and so does a shortcut with its share of the maps. */
const SET_BYTES = 250;
const SHORTCUT_BYTES = 200;

/**
 * A label set never changes. It remembers the sets derived from it, so that labels seen before cost a
 * few map look-ups and end in the same object, by which a store finds its series.
 */
export class LabelSet {
  /** This is false for a set made after the table filled up: it is as right, but nothing keeps it. */
  isInterned = false;
  readonly hasOutcome: boolean;
  private byLabel: Map<string, Map<unknown, LabelSet>> | undefined = undefined;
  /** This is keyed by value alone, since a route, a method, a status and an outcome are seldom alike. */
  private byBuiltIn: Map<string | number, { key: string; set: LabelSet }> | undefined = undefined;
  private byMerged: Map<LabelSet, LabelSet> | undefined = undefined;

  constructor(
    readonly table: LabelTable,
    readonly labels: RecordedLabels,
    readonly key: string,
  ) {
    this.hasOutcome = 'outcome' in labels;
  }

  /** Adds the object's own properties as labels. Each bad one is reported and left out. */
  with(labels: Labels | undefined, reporter: Reporter): LabelSet {
    if (labels === undefined || labels === null) return this;
    let set: LabelSet = this;
    try {
      if (typeof labels !== 'object' || Symbol.iterator in labels || isPromise(labels)) {
        throw new TypeError("pass a plain object such as { plan: 'pro' }");
      }
      let count = 0;
      for (const key in labels) {
        if (!Object.hasOwn(labels, key)) continue;
        const value = labels[key];
        if (value === undefined || value === null || value === '') continue;
        if (++count > MAX_LABELS) throw tooManyLabels();
        set = set.byLabel?.get(key)?.get(value) ?? set.withNew(labels, key, reporter);
      }
    } catch (cause) {
      reporter.report(failure('ILLEGAL_LABEL', 'The labels could not be read', cause));
    }
    return set;
  }

  /** Adds a label of reqstats' own, whose key needs no check. */
  plus(key: string, value: string | number): LabelSet {
    const known = this.byBuiltIn?.get(value);
    if (known?.key === key) return known.set;
    const text = copyText(String(value), MAX_VALUE_BYTES);
    const set = this.table.intern({ ...this.labels, [key]: text });
    if (!known && text === String(value) && this.mayLinkTo(set)) {
      this.byBuiltIn = (this.byBuiltIn ?? new Map()).set(typeof value === 'string' ? text : value, {
        key,
        set,
      });
    }
    return set;
  }

  /** Returns both sets' labels. `other` wins where they share a key. */
  merge(other: LabelSet): LabelSet {
    if (other.key === '') return this;
    const known = this.byMerged?.get(other);
    if (known) return known;
    const set = this.table.intern({ ...this.labels, ...other.labels });
    if (other.isInterned && this.mayLinkTo(set)) {
      this.byMerged = (this.byMerged ?? new Map()).set(other, set);
    }
    return set;
  }

  private withNew(labels: Labels, key: string, reporter: Reporter): LabelSet {
    const value = labels[key];
    const label = acceptLabel(key, value, reporter);
    if (!label) return this;
    const extended = { ...this.labels, [label.key]: label.value };
    if (Object.keys(extended).length > MAX_LABELS) throw tooManyLabels();
    const set = this.table.intern(extended);
    // A value that was cut or mended would never be found under what is kept of it.
    if (label.value === String(value) && this.mayLinkTo(set)) {
      this.byLabel ??= new Map();
      const byValue = this.byLabel.get(key) ?? new Map();
      this.byLabel.set(key, byValue.set(typeof value === 'string' ? label.value : value, set));
    }
    return set;
  }

  private mayLinkTo(set: LabelSet): boolean {
    return this.isInterned && set.isInterned && this.table.admitShortcut(set);
  }
}

function tooManyLabels(): MetricsError {
  const message = `Labels beyond ${MAX_LABELS} were left out. Pass details to annotate() instead.`;
  return metricsError('LIMIT_EXCEEDED', message);
}

/** The table holds the label sets that one sink has seen. It never evicts, so its size settles. */
export class LabelTable {
  readonly empty: LabelSet;
  private readonly sets = new Map<string, LabelSet>();
  isFull = false;
  private bytes = 0;

  constructor(private readonly reporter: Reporter) {
    this.empty = this.intern({});
  }

  intern(labels: RecordedLabels): LabelSet {
    const key = labelsKey(labels);
    const known = this.sets.get(key);
    if (known) return known;
    const set = new LabelSet(this, labels, key);
    if (this.hasRoomFor(set, SET_BYTES + keyBytes(key))) {
      asLasting(labels);
      set.isInterned = true;
      this.sets.set(key, set);
    }
    return set;
  }

  admitShortcut(to: LabelSet): boolean {
    return this.hasRoomFor(to, SHORTCUT_BYTES);
  }

  private hasRoomFor({ labels }: LabelSet, bytes: number): boolean {
    if (this.isFull) return false;
    this.bytes += bytes;
    this.isFull = this.bytes > MAX_BYTES;
    if (!this.isFull) return true;
    const keys = quote(Object.keys(labels).join(', '));
    const message =
      `The cache of label sets filled up at a set with the keys ${keys}. No number is ` +
      'affected, but new sets cost more to record. Pass ids to annotate(), not as labels.';
    this.reporter.report(metricsError('LIMIT_EXCEEDED', message));
    return false;
  }
}

/** Checks labels that belong to no sink. A full cache costs no number, so it is not reported. */
export const processLabels = new LabelTable({ report(): void {} }).empty;
