import { jsonBytes } from '../../support/json.js';
import { keyBytes, METHOD, ROUTE, STATUS } from '../model/labels.js';
import type { RecordedError, RequestRecord } from '../model/record.js';
import { bytesOf } from '../model/record-size.js';
import type { PointType, Totals } from '../model/totals.js';
import { choiceOf } from './calls/choice.js';
import { NO_DETAILS } from './details.js';
import type { Amounts, Facts } from './facts.js';
import type { LabelSet } from './label-set.js';
import type { Mount } from './mount.js';
import type { BagTimer } from './timers/timer.js';

/** A scan is faster than a map for this many points. */
const SCAN_LIMIT = 8;
/** A measurement's own object of labels takes this much, once the table of label sets is full. */
const LABELS_BYTES = 200;

export type Part = RequestRecord['part'];

/** A point is a counter, gauge or observation as it was written. It has only its call's labels so far. */
interface Point {
  readonly type: PointType;
  readonly name: string;
  readonly own: LabelSet;
  value: number;
  writtenAt: number;
}

/** A draft collects the measurements of one record for one mount. Its labels are completed once it is sealed. */
export class Draft {
  readonly points: Point[] = [];
  /** The timers stand in the order in which they finished. */
  readonly timers: BagTimer[] = [];
  /** This counts details, the error, and the labels that no table holds. */
  textBytes = 0;
  part: Part = 'main';
  /** These are the mount's labels and the request's. */
  labels: LabelSet;
  private route = '';
  private error: RecordedError | undefined = undefined;
  private perRequest: Amounts | undefined = undefined;
  /** This finds the counters and gauges beyond the first `SCAN_LIMIT` points. */
  private index: Map<string, Point> | undefined = undefined;

  constructor(
    readonly facts: Facts,
    readonly mount: Mount,
  ) {
    this.labels = mount.labels;
  }

  get size(): number {
    return this.points.length + this.timers.length;
  }

  get bytes(): number {
    return bytesOf(this.timers.length, this.points.length, this.textBytes);
  }

  find(type: PointType, name: string, own: LabelSet): Point | undefined {
    const { points } = this;
    for (let i = 0; i < points.length && i < SCAN_LIMIT; i++) {
      const point = points[i] as Point;
      if (point.name === name && point.type === type && point.own.key === own.key) return point;
    }
    return this.index?.get(`${type} ${name} ${own.key}`);
  }

  /** Adds to a counter, sets a gauge, or adds an observation. */
  write(type: PointType, name: string, own: LabelSet, value: number, writtenAt: number): void {
    const known = type === 'observation' ? undefined : this.find(type, name, own);
    if (known) {
      known.value = type === 'counter' ? known.value + value : value;
      known.writtenAt = writtenAt;
      return;
    }
    const point = { type, name, own, value, writtenAt };
    if (this.points.push(point) > SCAN_LIMIT && type !== 'observation') {
      this.index = (this.index ?? new Map()).set(`${type} ${name} ${own.key}`, point);
    }
    this.weigh(own);
  }

  addTimer(timer: BagTimer): void {
    this.timers.push(timer);
    if (timer.details) this.textBytes += jsonBytes(timer.details);
    this.weigh(timer.own);
  }

  copyFrom({ points, timers }: Draft): void {
    for (const { type, name, own, value, writtenAt } of points)
      this.write(type, name, own, value, writtenAt);
    for (const timer of timers) this.addTimer(timer);
  }

  /** Fixes the route, the error and the labels as they stand now, since a late write may still change them. */
  seal(part: Part, mountLabels: LabelSet, perRequest: Amounts | undefined): this {
    const { route, error, details, labels } = this.facts;
    this.part = part;
    this.route = route;
    this.error = error;
    this.perRequest = perRequest;
    this.labels = mountLabels.merge(labels);
    if (details !== NO_DETAILS) this.textBytes += jsonBytes(details);
    if (error) this.textBytes += jsonBytes({ ...error });
    if (mountLabels.table.isFull || labels.table.isFull)
      this.textBytes +=
        keyBytes(this.labels.key) + keyBytes(route) + (this.size + 1) * LABELS_BYTES;
    return this;
  }

  /** Passes each measurement of a sealed draft on, with its complete labels. */
  addTo(totals: Totals<BagTimer>): void {
    const { facts, mount } = this;
    const routed = this.labels.plus(ROUTE, this.route);
    let base = mount.options.routeLabel === false ? this.labels : routed;
    if (mount.options.methodLabel && facts.method) base = base.plus(METHOD, facts.method);
    const sampled = facts.sampled();
    for (const { type, name, own, value, writtenAt } of this.points) {
      const { labels } = (type === 'gauge' ? mount.labels : base).merge(own);
      totals.take(type, name, labels, value, writtenAt);
    }
    for (const timer of this.timers) {
      const chosen = choiceOf(mount, timer);
      if (chosen === 'skip') continue;
      const set = timer.labelsOn(base);
      totals.takeTimer(timer, (chosen ? set.merge(chosen) : set).labels, sampled);
    }
    if (this.part === 'main' && (mount.isTimed || mount.options.sizes)) {
      const ofWhole = this.labelsOfWhole(routed);
      if (mount.isTimed) totals.takeTimer(facts.whole, ofWhole.labels, sampled);
      if (mount.options.sizes && facts.sizes) observe(totals, facts.sizes, ofWhole);
    }
    if (this.perRequest) observe(totals, this.perRequest, base);
  }

  private labelsOfWhole(routed: LabelSet): LabelSet {
    const { whole, method, status } = this.facts;
    if (!method) return whole.labelsOn(routed);
    const answered = routed
      .plus(METHOD, method)
      .plus(STATUS, status ?? 0)
      .merge(whole.own);
    const errorType = whole.errorType ?? (this.mount.options.errorLabel && this.error?.type);
    return errorType ? answered.plus('error_type', errorType) : answered;
  }

  private weigh(own: LabelSet): void {
    if (!own.isInterned) this.textBytes += keyBytes(own.key);
  }
}

function observe(totals: Totals<BagTimer>, amounts: Amounts, { labels }: LabelSet): void {
  for (const [name, value] of amounts) totals.take('observation', name, labels, value, 0);
}
