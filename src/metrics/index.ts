export type { Bag, Progress, Timer } from './model/bag.js';
export { MetricsError, type MetricsErrorCode } from './model/errors.js';
export type { Labels } from './model/labels.js';
export type { Metrics, UnlistedName } from './model/listed.js';
export type { MetricName } from './model/names.js';
export type {
  GaugeMeasurement,
  Measurement,
  RecordedError,
  RequestRecord,
  TimerMeasurement,
} from './model/record.js';
export type { Page, Sink, SinkHost } from './model/sink.js';
export { adjustGauge } from './recording/adjust-gauge.js';
export {
  annotate,
  current,
  decrement,
  detach,
  finishTimer,
  gauge,
  increment,
  label,
  observe,
  progress,
  recordError,
  setRoute,
  stage,
  startTimer,
  time,
  traceHeaders,
} from './recording/ambient.js';
export { background } from './recording/background.js';
export { type TrackOptions, track } from './recording/track.js';
export { close, type FlushOptions, flush } from './shutdown.js';
