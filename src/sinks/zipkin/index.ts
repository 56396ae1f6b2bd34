import { failure } from '../../metrics/model/errors.js';
import { withLastSend } from '../../metrics/model/last-send.js';
import { checkOptions } from '../../metrics/model/options.js';
import type { RequestRecord } from '../../metrics/model/record.js';
import { detachedHost, type Sink } from '../../metrics/model/sink.js';
import { defaultServiceName } from '../../service/identity.js';
import { aNumber, anHttpUrl, type Checks, someText } from '../../support/checks.js';
import { afterDelay, cancelDelay } from '../../support/clock.js';
import { pacedOnceWaiting } from '../../support/pace.js';
import { postAtExit } from '../support/courier.js';
import { endpointOf } from '../support/endpoint.js';
import { someIncluded, withIncluded } from '../support/include.js';
import { lastPush } from '../support/last-push.js';
import { PushLoop, type PushResult } from '../support/push-loop.js';
import { isWebPage } from '../support/web-page.js';
import { toSpans } from './spans.js';

/** Options of {@link zipkin}. */
export interface ZipkinOptions {
  /**
   * Zipkin's URL. If it has no path, `/api/v2/spans` is added.
   * @defaultValue `'http://127.0.0.1:9411'`
   */
  url?: string | undefined;
  /**
   * The name of your service in the traces.
   * @defaultValue The platform's name for the service, or your package's or folder's name
   */
  serviceName?: string | undefined;
  /**
   * The share of new traces to send. If a caller has decided for its trace, that decision wins.
   * @defaultValue `1`
   */
  sampleRate?: number | undefined;
  /**
   * Also writes the `path` of requests and outgoing calls, or the `error`. Both can hold secrets.
   * @defaultValue None
   */
  include?: readonly ('path' | 'error')[] | undefined;
}

export const zipkinChecks: Checks<ZipkinOptions> = {
  url: anHttpUrl,
  serviceName: someText,
  sampleRate: aNumber(0, 1),
  include: someIncluded,
};

interface Item {
  /** Shared by the spans of one record. They may go in several posts, and its loss counts once. */
  readonly fate: { isLost: boolean };
  /** One span, after a comma. */
  readonly json: Buffer;
}

const POST_BYTES = 500_000;
const LINGER_MS = 1000;
const POST_TIMEOUT_MS = 5000;

/**
 * Makes a sink that sends each sampled request to Zipkin as a server span, with its timers as
 * child spans.
 *
 * @example
 * const sink = zipkin({ url: 'http://zipkin:9411', sampleRate: 0.1 });
 */
export function zipkin(options: ZipkinOptions = {}): Sink {
  checkOptions('zipkin', options, zipkinChecks);
  const { url, ...endpoint } = endpointOf(options.url ?? 'http://127.0.0.1:9411', '/api/v2/spans');
  const headers = { 'content-type': 'application/json', ...endpoint.headers };
  const serviceName = (options.serviceName ?? defaultServiceName()).toLowerCase();
  let host = detachedHost;
  let waiting: Item[] = [];
  let waitingBytes = 0;
  const closing = new AbortController();

  async function post(items: Item[]): Promise<void> {
    const attempt = new AbortController();
    const abort = (): void => attempt.abort(new Error('no answer in time'));
    const timeout = afterDelay(abort, closing.signal.aborted ? 0 : POST_TIMEOUT_MS).unref();
    closing.signal.addEventListener('abort', abort);
    try {
      const response = await fetch(url, {
        method: 'POST',
        headers,
        body: bodyOf(items),
        signal: attempt.signal,
        redirect: 'error',
      });
      const reader = response.body?.getReader();
      const start = (await reader?.read())?.value;
      await reader?.cancel();
      const fault = faultOf(response.status, response.headers.get('content-type'), start);
      if (fault) throw new Error(`it ${fault}`);
    } catch (error) {
      const what = `Spans for Zipkin at ${url.origin} are lost. Check the URL, and that it runs`;
      const records = new Set(items.map(({ fate }) => fate).filter(({ isLost }) => !isLost));
      for (const fate of records) fate.isLost = true;
      host.report(failure('SINK_FAILED', what, (error as Error).cause ?? error), records.size);
    } finally {
      cancelDelay(timeout);
      closing.signal.removeEventListener('abort', abort);
    }
  }

  function takeWaiting(): Item[] {
    const items = waiting;
    waiting = [];
    waitingBytes = 0;
    return items;
  }

  function pushAtExit(): (until: number) => string | undefined {
    if (waiting.length === 0) return () => undefined;
    return postAtExit({ url: url.href, headers, bodies: [bodyOf(takeWaiting())] }, (answer) =>
      faultOf(answer.status, answer.headers['content-type'], answer.body),
    );
  }

  const loop = new PushLoop(
    {
      intervalMs: LINGER_MS,
      /** Spans are not posted twice, so those that a post lost are done with too. */
      async push(taken): Promise<PushResult> {
        const items = takeWaiting();
        taken();
        if (items.length > 0) await post(items);
        return 'sent';
      },
    },
    { report: (error) => host.report(error) },
  );
  const send = async (): Promise<void> => void (await loop.flush());

  function* itemsOf(records: readonly RequestRecord[]): Generator<Item> {
    for (const record of records) {
      const spans = record.trace?.sampled
        ? toSpans(withIncluded(record, options.include), record.trace, serviceName)
        : [];
      const fate = { isLost: false };
      for (const span of spans) yield { fate, json: Buffer.from(`,${JSON.stringify(span)}`) };
    }
  }

  function add(item: Item): Promise<void> | undefined {
    loop.written(item.fate === waiting.at(-1)?.fate ? 0 : 1);
    waiting.push(item);
    waitingBytes += item.json.length;
    return waitingBytes >= POST_BYTES ? send() : undefined;
  }

  const sink: Sink = {
    sampleRate: options.sampleRate ?? 1,
    open(given): void {
      host = given;
    },
    write: (records) => pacedOnceWaiting(itemsOf(records), add),
    flush: send,
    async close(deadline): Promise<void> {
      if (deadline?.aborted) closing.abort();
      await send();
      loop.stop();
    },
  };
  return withLastSend(sink, lastPush(loop, { pushAtExit, sendsOnce: true }, 'Zipkin'));
}

function bodyOf(items: readonly Item[]): Buffer<ArrayBuffer> {
  return Buffer.concat([...items.map(({ json }) => json), Buffer.from(']')]).fill('[', 0, 1);
}

function faultOf(
  status: number,
  contentType: string | null | undefined,
  start: Uint8Array | undefined,
): string | undefined {
  if (status >= 300) return `answered with status ${status}`;
  return start && isWebPage(contentType, start) ? 'answered with a web page' : undefined;
}
