import type { Measurement } from '../../metrics/model/record.js';
import { allVitals, type SinkHost } from '../../metrics/model/sink.js';

/** How much of each source's health counters has been passed on, so that none goes twice. */
export class HealthLedger {
  private readonly taken = new WeakMap<object, number[]>();

  /** Every counter, with what it has gained since the last call by any sink that shares the ledger. */
  takeIncreases(host: SinkHost): Measurement[] {
    const { counters, shares = [{ source: host, counters }] } = allVitals(host);
    const increases = counters.map((counter) => ({ ...counter, value: 0 }));
    for (const share of shares) {
      const before = this.taken.get(share.source) ?? [];
      this.taken.set(
        share.source,
        share.counters.map(({ value }) => value),
      );
      for (const [i, increase] of increases.entries()) {
        increase.value += Math.max((share.counters[i]?.value ?? 0) - (before[i] ?? 0), 0);
      }
    }
    return increases;
  }
}
