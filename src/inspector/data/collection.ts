import { Profile } from '../../aggregation/profile/profile.js';
import { callOrigins, callWatchers } from '../../metrics/model/call.js';
import { failure, type Reporter } from '../../metrics/model/errors.js';
import { isBackground, type RequestRecord } from '../../metrics/model/record.js';
import { detachedHost } from '../../metrics/model/sink.js';
import { defaultServiceName } from '../../sinks/support/identity.js';
import { Measurement } from '../measure/measurement.js';
import { Failures } from './failures.js';
import { startTracing, stopTracing } from './lineage.js';
import { Origins } from './origins.js';
import { monitorProcess } from './process-monitor.js';
import { KeptRequests } from './requests.js';
import { Traffic } from './traffic.js';

/** Only the latest ones of a process look for the lines of calls, since a reloaded app never closes the others. */
const MAX_INSPECTORS = 2;

/** What the records have told since the start, or since a reset. */
export class Findings {
  readonly since = Date.now();
  readonly profile: Profile;
  readonly requests = new KeptRequests();
  readonly failures = new Failures();
  readonly origins = new Origins();
  private readonly traffic = new Map<string, Traffic>();

  constructor(reporter: Reporter) {
    this.profile = new Profile(reporter, true);
  }

  /** Returns the title of the record's route. */
  add(record: RequestRecord, now: number): string {
    const title = this.profile.add(record, now).root.name;
    this.origins.add(record, title);
    if (isBackground(record)) return title;
    if (record.part === 'main') this.trafficOf(title).add(record, now);
    const failed = this.requests.add(record, title);
    if (failed) this.failures.add(title, failed, now);
    return title;
  }

  trafficOf(title: string): Traffic {
    const traffic = this.traffic.get(title) ?? new Traffic();
    this.traffic.set(title, traffic);
    return traffic;
  }
}

/** All that the inspector knows. */
export class Collection {
  host = detachedHost;
  isPaused = false;
  findings = this.newFindings();
  /** The latest one. */
  measurement: Measurement | undefined = undefined;
  readonly process = monitorProcess();
  readonly service = defaultServiceName();
  private readonly seeCall: (typeof callWatchers)[number] = (bag, _kind, call) => {
    try {
      if (call && !this.isPaused) this.findings.origins.see(bag, call);
    } catch (cause) {
      // This runs inside the app's own call.
      this.host.report(failure('SINK_FAILED', 'The line of a call could not be found', cause));
    }
  };

  constructor() {
    if (callWatchers.push(this.seeCall) > MAX_INSPECTORS) callWatchers.shift();
    if (callOrigins.hasClient) startTracing();
    else callOrigins.onFirstClient = startTracing;
  }

  add(records: readonly RequestRecord[]): void {
    if (this.isPaused) return;
    const now = Date.now();
    for (const record of records) {
      const title = this.findings.add(record, now);
      if (record.part === 'main') this.measurement?.add(record, title);
    }
  }

  reset(): void {
    this.findings = this.newFindings();
    this.measurement?.stop();
    this.measurement = undefined;
  }

  /** Says whether it started, which it does not while another runs. */
  measure(durationMs: number): boolean {
    const started = Measurement.start(durationMs);
    this.measurement = started ?? this.measurement;
    return started !== undefined;
  }

  close(): void {
    this.process.stop();
    this.measurement?.stop();
    if (callWatchers.includes(this.seeCall))
      callWatchers.splice(callWatchers.indexOf(this.seeCall), 1);
    if (callWatchers.length > 0) return;
    callOrigins.onFirstClient = undefined;
    stopTracing();
  }

  private newFindings(): Findings {
    return new Findings({ report: (error) => this.host.report(error) });
  }
}
