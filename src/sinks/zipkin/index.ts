import { checkOptions } from '../../metrics/model/options.js';
import type { Sink } from '../../metrics/model/sink.js';
import { defaultServiceName } from '../../service/identity.js';
import { aNumber, anHttpUrl, type Checks, someText } from '../../support/checks.js';
import { endpointOf } from '../support/endpoint.js';
import { someIncluded, withIncluded } from '../support/include.js';
import { spanSink } from '../support/span-sink.js';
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
  const sink = spanSink(
    { url, headers, timeoutMs: POST_TIMEOUT_MS },
    {
      backEnd: 'Zipkin',
      spansOf: (record) =>
        (record.trace?.sampled
          ? toSpans(withIncluded(record, options.include), record.trace, serviceName)
          : []
        ).map((span) => Buffer.from(`,${JSON.stringify(span)}`)),
      // The first span's comma becomes the list's bracket.
      bodyOf: (spans) => Buffer.concat([...spans, Buffer.from(']')]).fill('[', 0, 1),
    },
  );
  return Object.assign(sink, { sampleRate: options.sampleRate ?? 1 });
}
