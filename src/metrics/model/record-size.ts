// Upper estimates of the heap that a record keeps alive, by which queues and lists are bounded.
import { shared } from '../../support/shared.js';
import { countMeasurements, type RequestRecord } from './record.js';

const RECORD_BYTES = 500;
const TIMER_BYTES = 170;
const MEASUREMENT_BYTES = 75;

/** For the few records that have any: the size of their details and error, and of labels that no table holds. */
export const textBytes = shared('textBytes', () => new WeakMap<RequestRecord, number>());

export function recordBytes(record: RequestRecord): number {
  const timers = record.timers.length;
  const others = countMeasurements(record) - timers;
  const text = 2 * (record.path?.length ?? 0) + (textBytes.get(record) ?? 0);
  return bytesOf(timers, others, text);
}

export function bytesOf(timers: number, others: number, text: number): number {
  return RECORD_BYTES + timers * TIMER_BYTES + others * MEASUREMENT_BYTES + text;
}
