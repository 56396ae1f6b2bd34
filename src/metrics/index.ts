export {
  annotate,
  current,
  decrement,
  finishTimer,
  gauge,
  increment,
  label,
  observe,
  progress,
  setRoute,
  stage,
  startTimer,
  time,
  traceHeaders,
} from './ambient.js';
export type { Bag, Progress, Timer } from './bag.js';
export { MetricsError, type MetricsErrorCode } from './errors.js';
export type { Labels } from './labels.js';
export type { MetricName } from './names.js';
export type { GaugeMeasurement, Measurement, RequestRecord, TimerMeasurement } from './record.js';
export { close, type FlushOptions, flush } from './shutdown.js';
export type { Page, Sink, SinkHost } from './sink.js';
export { type TrackOptions, track } from './track.js';
