import { failure, MetricsError, type Reporter } from './errors.js';
import { acceptLabel, type Labels, labelsKey } from './labels.js';
import type { RecordedLabels } from './record.js';
import { quote } from './text.js';

const MAX_LABELS = 24;
const MAX_SHORTCUTS = 30_000;
const MAX_CHARACTERS = 4_000_000;

/**
 * Immutable labels. A set remembers the sets derived from it, so that labels seen before cost a
 * few map look-ups and end in the same frozen object, by which a store finds its series.
 */
export class LabelSet {
  /** False for a set made after the table filled up: it is as right, but nothing keeps it. */
  isInterned = false;
  private byLabel: Map<string, Map<unknown, LabelSet>> | undefined = undefined;
  private byToken: Map<unknown, LabelSet> | undefined = undefined;

  /** The last answer of `byToken`, which is most often the next one too. */
  private lastToken: unknown = undefined;
  private lastDerived: LabelSet | undefined = undefined;
  readonly isEmpty: boolean;
  readonly outcome: string;

  constructor(
    readonly table: LabelTable,
    readonly labels: RecordedLabels,
    readonly key: string,
  ) {
    this.isEmpty = key === '';
    this.outcome = labels.outcome ?? '';
  }

  /** Adds a user's labels. Each bad one is reported and left out. */
  with(labels: Labels | undefined, reporter: Reporter): LabelSet {
    return labels === undefined || labels === null ? this : this.withAll(labels, reporter);
  }

  private withAll(labels: Labels, reporter: Reporter): LabelSet {
    let set: LabelSet = this;
    try {
      if (typeof labels !== 'object' || Symbol.iterator in labels || labels instanceof Promise) {
        throw new TypeError("pass a plain object such as { plan: 'pro' }");
      }
      let count = 0;
      for (const key in labels) {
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

  /** Both sets' labels; `other` wins where they share a key. */
  merge(other: LabelSet): LabelSet {
    if (other.isEmpty) return this;
    return this.derived(other) ?? this.derive(other, other.labels);
  }

  /** What {@link derive} made for this token, if it was kept. */
  derived(token: LabelSet | string | number): LabelSet | undefined {
    if (token === this.lastToken) return this.lastDerived;
    const set = this.byToken?.get(token);
    if (set) {
      this.lastToken = token;
      this.lastDerived = set;
    }
    return set;
  }

  /** Adds labels that need no check. A token must always stand for the same labels. */
  derive(token: LabelSet | string | number, labels: RecordedLabels): LabelSet {
    const set = this.table.intern({ ...this.labels, ...labels });
    const isLasting = typeof token !== 'object' || token.isInterned;
    if (isLasting && this.mayLinkTo(set)) {
      this.byToken ??= new Map();
      this.byToken.set(token, set);
    }
    return set;
  }

  private withNew(labels: Labels, key: string, reporter: Reporter): LabelSet {
    const value = labels[key];
    const label = Object.hasOwn(labels, key) && acceptLabel(key, value, reporter);
    if (!label) return this;
    const extended = { ...this.labels, [label.key]: label.value };
    if (Object.keys(extended).length > MAX_LABELS) throw tooManyLabels();
    const set = this.table.intern(extended);
    if (!label.wasCut && this.mayLinkTo(set)) {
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
  return new MetricsError('LIMIT_EXCEEDED', message);
}

/** The label sets that one sink has seen. It never evicts, so its size settles. */
export class LabelTable {
  readonly empty: LabelSet;
  private readonly sets = new Map<string, LabelSet>();
  private shortcuts = 0;
  private characters = 0;
  private isFull = false;

  constructor(private readonly reporter: Reporter) {
    this.empty = this.intern({});
  }

  intern(labels: RecordedLabels): LabelSet {
    const key = labelsKey(labels);
    const known = this.sets.get(key);
    if (known) return known;
    const set = new LabelSet(this, Object.freeze(labels), key);
    if (this.hasRoomFor(set)) {
      set.isInterned = true;
      this.sets.set(key, set);
      this.characters += key.length;
    }
    return set;
  }

  admitShortcut(to: LabelSet): boolean {
    this.shortcuts++;
    return this.hasRoomFor(to);
  }

  private hasRoomFor({ labels }: LabelSet): boolean {
    if (this.isFull) return false;
    this.isFull = this.shortcuts > MAX_SHORTCUTS || this.characters > MAX_CHARACTERS;
    if (!this.isFull) return true;
    const keys = quote(Object.keys(labels).join(', '));
    const message =
      `The cache of label sets filled up at a set with the keys ${keys}. No number is ` +
      'affected, but new sets cost more to record. Pass ids to annotate(), not as labels.';
    this.reporter.report(new MetricsError('LIMIT_EXCEEDED', message));
    return false;
  }
}
