import { unescape as decode } from 'node:querystring';
import { failure } from '../../metrics/model/errors.js';
import { checkOptions } from '../../metrics/model/options.js';
import type { RequestRecord } from '../../metrics/model/record.js';
import { detachedHost, type Sink } from '../../metrics/model/sink.js';
import { aNumber, type Checks, someText } from '../../support/checks.js';
import { defaultServiceName } from '../../support/service-name.js';
import { PushLoop, type PushResult } from '../support/push-loop.js';
import { toSpans } from './spans.js';

/** Options of {@link zipkin}. */
export interface ZipkinOptions {
  /** `http://127.0.0.1:9411` by default. Without a path, `/api/v2/spans` is added. */
  url?: string | undefined;
  /** By default the platform's name for the service, the npm package's, or the folder's. */
  serviceName?: string | undefined;
  /** The share of new traces to send, 1 by default. A caller's decision always wins. */
  sampleRate?: number | undefined;
}

export const zipkinChecks: Checks<ZipkinOptions> = {
  url: {
    expects: 'an http or https URL',
    accepts: (value) =>
      typeof value === 'string' && /^https?:\/\//i.test(value) && URL.canParse(value),
  },
  serviceName: someText,
  sampleRate: aNumber(0, 1),
};

const POST_LENGTH = 500_000;
const LINGER_MS = 1000;
const POST_TIMEOUT_MS = 5000;

/** Sends each sampled request to Zipkin as a server span, with its timers as child spans. */
export function zipkin(options: ZipkinOptions = {}): Sink {
  checkOptions('zipkin', options, zipkinChecks);
  const { url, headers } = endpointOf(options.url ?? 'http://127.0.0.1:9411');
  const serviceName = (options.serviceName ?? defaultServiceName()).toLowerCase();
  let host = detachedHost;
  /** One item a record: its spans as JSON, without the brackets. */
  let waiting: string[] = [];
  let waitingLength = 0;
  const closing = new AbortController();

  async function post(items: string[]): Promise<void> {
    const attempt = new AbortController();
    const abort = (): void => attempt.abort(new Error('no answer in time'));
    const timeout = setTimeout(abort, closing.signal.aborted ? 0 : POST_TIMEOUT_MS).unref();
    closing.signal.addEventListener('abort', abort);
    try {
      const response = await fetch(url, {
        method: 'POST',
        headers,
        body: `[${items}]`,
        signal: attempt.signal,
        redirect: 'error',
      });
      await response.body?.cancel();
      if (!response.ok) throw new Error(`status ${response.status}`);
    } catch (error) {
      const what = `Spans for Zipkin at ${url.origin} are lost. Check the URL, and that it runs`;
      host.report(failure('SINK_FAILED', what, (error as Error).cause ?? error), items.length);
    } finally {
      clearTimeout(timeout);
      closing.signal.removeEventListener('abort', abort);
    }
  }

  const loop = new PushLoop(
    {
      intervalMs: LINGER_MS,
      /** Spans are not posted twice, so those that a post lost are done with too. */
      async push(taken): Promise<PushResult> {
        const items = waiting;
        waiting = [];
        waitingLength = 0;
        taken();
        if (items.length > 0) await post(items);
        return 'sent';
      },
    },
    { report: (error) => host.report(error) },
  );
  const send = async (): Promise<void> => void (await loop.flush());

  function write(records: readonly RequestRecord[]): Promise<void> | undefined {
    for (const [i, record] of records.entries()) {
      const spans = record.trace?.sampled ? toSpans(record, record.trace, serviceName) : [];
      if (spans.length === 0) continue;
      const json = JSON.stringify(spans).slice(1, -1);
      waiting.push(json);
      waitingLength += json.length;
      loop.written();
      if (waitingLength >= POST_LENGTH) return send().then(() => write(records.slice(i + 1)));
    }
    return undefined;
  }

  return {
    sampleRate: options.sampleRate ?? 1,
    open(given): void {
      host = given;
    },
    write,
    flush: send,
    async close(deadline): Promise<void> {
      if (deadline?.aborted) closing.abort();
      await send();
      loop.stop();
    },
  };
}

/** `fetch` refuses a URL with a user and a password, so they become a header. */
function endpointOf(text: string): { url: URL; headers: Record<string, string> } {
  const url = new URL(text);
  const credentials = Buffer.from(decode(`${url.username}:${url.password}`)).toString('base64');
  const headers = {
    'content-type': 'application/json',
    ...(url.username && { authorization: `Basic ${credentials}` }),
  };
  url.username = '';
  url.password = '';
  if (url.pathname === '/') url.pathname = '/api/v2/spans';
  return { url, headers };
}
