import type { Store } from '../../aggregation/store/store.js';
import { metricsError } from '../../metrics/model/errors.js';
import { monotonicNow, wallNow } from '../../support/clock.js';
import { node } from '../../support/node.js';
import { despiteStalls, watchForStall } from '../../support/stall.js';
import { quote, thrownText } from '../../support/text.js';
import { type Answer, postAtExit } from '../support/courier.js';
import type { PushResult } from '../support/push-loop.js';
import { restBefore } from '../support/spacing.js';
import { isWebPage } from '../support/web-page.js';
import { readAnswer } from './answer.js';
import { Connection, headersOf } from './connection.js';
import { anyReceiver, type Identity, type Receiver } from './google.js';
import type { Encoded, Requests } from './requests.js';
import type { Settings } from './settings.js';

const RETRYABLE = [429, 502, 503, 504];
/** A longer `Retry-After` is more likely a mistake than a wish. */
const MAX_WAIT_MS = 900_000;
const REMEDIES = new Map([
  ...[301, 302, 303, 307, 308].map((status) => [status, 'Set url to where it redirects.'] as const),
  [401, 'Check its headers or credentials.'],
  [403, 'Check its headers or credentials.'],
  [404, 'Check the URL, which usually ends in /v1/metrics.'],
  [415, 'Set OTEL_EXPORTER_OTLP_COMPRESSION=none if it takes no gzip.'],
]);
const NOT_GRPC = 'Port 4317 is usually for gRPC, and this sink speaks HTTP. Try port 4318.';
const GOOGLE_DENIES =
  'Enable telemetry.googleapis.com, and grant the permissions monitoring.timeSeries.create and serviceusage.services.use.';

/** Sends the store to the receiver, and decides what becomes of a request that is not taken. */
export class Exporter {
  /** When the last reading of the store that left nothing behind began. */
  sentAt = 0;
  /** With `delta`, the one request that was turned away for now. It goes again, unchanged, before any other. */
  held: Encoded | undefined;
  /** The receiver has asked for no request before this. */
  private notBefore = 0;
  /** The latest one, for an export that cannot wait for another. */
  private identity: Identity | undefined;
  /** What has been said since the last export that was taken whole. */
  private readonly said = new Set<string>();

  constructor(
    private readonly store: Store,
    private readonly settings: Settings,
    private readonly receiver: Receiver,
    private readonly requests: Requests,
  ) {
    if (receiver === anyReceiver) this.identity = { headers: {}, resource: settings.resource };
  }

  restMs(isInHurry: boolean): number {
    const spaced = restBefore(this.requests.lastEndMs, this.receiver.spacingMs, isInHurry);
    return Math.max(this.notBefore - monotonicNow(), spaced);
  }

  async identify(): Promise<Identity> {
    this.identity = await despiteStalls(() => this.receiver.identify(this.settings.resource));
    return this.identity;
  }

  pushAtExit(): (until: number) => string | undefined {
    const { identity, settings, held } = this;
    if (!identity) return () => 'was not called, since the sink has no credentials yet';
    this.held = undefined;
    const requests = [
      ...(held ? [held] : []),
      ...this.requests.of(this.store.refresh(), identity.resource),
    ];
    const bodies = requests.map(({ message }) =>
      settings.isGzip ? node.zlib.gzipSync(message) : message,
    );
    const headers = headersOf(settings, identity.headers);
    return postAtExit({ url: settings.url.href, tls: settings.tls, headers, bodies }, faultOf);
  }

  async push(taken: () => void, cut: AbortSignal): Promise<PushResult> {
    if (this.notBefore - monotonicNow() > 1) return 'retry';
    const { headers, resource } = await this.identify();
    const connection = await Connection.open(this.settings, headers);
    try {
      const { held } = this;
      this.held = undefined;
      if (held && (await this.send(connection, held, cut)) === 'retry') return 'retry';
      const families = await this.store.collect();
      const takenAt = monotonicNow();
      taken();
      let result: PushResult = 'sent';
      for (const request of this.requests.of(families, resource)) {
        const each = await this.send(connection, request, cut);
        if (each === 'retry') return each;
        if (each === 'failed') result = each;
      }
      if (result === 'sent') this.said.clear();
      // What a refused delta held is gone, and has been reported.
      if (result === 'failed' && !this.settings.isDelta) return result;
      this.sentAt = takenAt;
      return 'sent';
    } finally {
      connection.close();
    }
  }

  private async send(
    connection: Connection,
    request: Encoded,
    cut: AbortSignal,
  ): Promise<PushResult> {
    const stalled = watchForStall();
    const answer = await connection.post(request.message, cut).finally(stalled);
    const { isDelta } = this.settings;
    if ('error' in answer) {
      // Sent again, a delta that did arrive would count twice.
      const isLost = isDelta && answer.wasSent;
      if (isDelta && !isLost) this.held = request;
      const reason = thrownText(answer.error, 'message') ?? thrownText(answer.error, 'code');
      const remedy = stalled() ? 'This process stood still meanwhile.' : this.remedyOf(undefined);
      if (isLost || !stalled())
        this.report(`did not answer (${reason}). ${remedy}`, isLost ? request.measurements : 0);
      return 'retry';
    }
    const { status, headers } = answer;
    const isSuccess = status >= 200 && status < 300;
    if (isSuccess && isWebPage(headers['content-type'], answer.body)) {
      const problem = `answered with a web page, and so took nothing. ${REMEDIES.get(404)}`;
      this.report(problem, isDelta ? request.measurements : 0);
      return 'failed';
    }
    const { rejected: claimed, message } = readAnswer(answer, isSuccess);
    const rejected = Math.min(Math.max(claimed || 0, 0), request.points);
    const said = connection.secrets.reduce((text, secret) => text.replaceAll(secret, '…'), message);
    const words = said && ` It says: ${quote(said.replace(/\s+/g, ' '))}.`;
    if (isSuccess) {
      if (rejected > 0 || message)
        this.report(
          `took an export ${rejected > 0 ? 'in part' : 'with a warning'}.${words}`,
          rejected,
        );
      return 'sent';
    }
    const isRetryable = RETRYABLE.includes(status);
    if (isRetryable) this.notBefore = monotonicNow() + waitMs(headers['retry-after']);
    if (isRetryable && isDelta) this.held = request;
    this.report(
      `answered ${status}.${words} ${this.remedyOf(status)}`.trim(),
      isDelta && !isRetryable ? request.measurements : 0,
    );
    return isRetryable ? 'retry' : 'failed';
  }

  /** `status` is `undefined` where there was no answer. */
  private remedyOf(status: number | undefined): string {
    if (this.settings.url.port === '4317') return NOT_GRPC;
    if (status === 403 && this.receiver !== anyReceiver) return GOOGLE_DENIES;
    return status ? (REMEDIES.get(status) ?? '') : 'Check the URL, and that it runs.';
  }

  /** A loss is reported each time, and any other problem once for as long as it lasts. */
  private report(problem: string, lost: number): void {
    const loss = lost > 0 ? ' Numbers are lost, and counted in reqstats.dropped_measurements.' : '';
    this.store.countDropped(lost);
    if (!loss && this.said.has(problem)) return;
    if (this.said.size < 100) this.said.add(problem);
    this.store.report(
      metricsError(
        'SINK_FAILED',
        `The OTLP receiver at ${this.settings.url.origin} ${problem}${loss}`,
      ),
    );
  }
}

function faultOf(answer: Answer): string | undefined {
  if (answer.status >= 300) return `answered ${answer.status}`;
  if (isWebPage(answer.headers['content-type'], answer.body)) return 'answered with a web page';
  return readAnswer(answer, true).rejected > 0 ? 'took only a part' : undefined;
}

/** `Retry-After` is seconds or a date. */
function waitMs(retryAfter = ''): number {
  const ms = /^\d+$/.test(retryAfter)
    ? Number(retryAfter) * 1000
    : Date.parse(retryAfter) - wallNow();
  return Math.min(ms || 0, MAX_WAIT_MS);
}
