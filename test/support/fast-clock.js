// Makes Date.now and setTimeout run 25 times as fast, for this whole process: for the sink, for
// Google's client and for the loopback service. Five seconds of spacing then take a fifth of one.
import { performance } from 'node:perf_hooks';

const SPEED = 25;
const origin = Date.now();
const realNow = performance.now.bind(performance);
const realStart = realNow();
const realSetTimeout = globalThis.setTimeout;
const RealDate = Date;
const now = () => Math.floor(origin + (realNow() - realStart) * SPEED);

globalThis.Date = class extends RealDate {
  static now = now;

  constructor(...args) {
    super(...(args.length > 0 ? args : [now()]));
  }
};
globalThis.setTimeout = (callback, ms = 0, ...args) =>
  realSetTimeout(callback, Math.ceil(ms / SPEED), ...args);
