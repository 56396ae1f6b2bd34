import { invalidConfig, quoteConfig } from '../../metrics/model/options.js';
import { quote } from '../../support/text.js';

export interface SinkUrl {
  /** In lower case. */
  readonly scheme: string;
  /** What stands between the scheme and the query, without a leading `//`. */
  readonly target: string;
  /** `undefined` for a key with no `=`. */
  readonly query: Readonly<Record<string, string | undefined>>;
}

export const SCHEME = /^[a-z][a-z\d+.-]*$/i;

const QUOTES = '"\'`“”‘’';
const EDGES = new RegExp(`^[${QUOTES},]+|(?<![${QUOTES},])[${QUOTES},]+$`, 'g');
const COMMA_BEFORE_SCHEME = new RegExp(`,(?=[${QUOTES}]*[a-z][a-z\\d+.-]*:)`, 'i');
const COMMA_BEFORE_BARE_NAME = new RegExp(
  `,(?=[${QUOTES}]*[a-z][a-z\\d+-]*[${QUOTES}]*(?:[,?]|$))`,
  'i',
);

/**
 * Reads URLs that stand apart by white space or commas, with the quotes of an env file or not. A
 * semicolon may be part of a value, so it counts only before a scheme that `isScheme` knows.
 */
export function parseUrls(config: string, isScheme: (name: string) => boolean): SinkUrl[] {
  return config
    .replace(/=\[(?:(?!=\[)[^\]])*\]/g, (list) => list.replace(/\s/g, ''))
    .replace(/;(?=\s*([a-z][a-z\d+.-]*)(?:[:;?\s]|$))/gi, (mark, name) =>
      isScheme(name.toLowerCase()) ? ' ' : mark,
    )
    .split(/\s+/)
    .map((word) => (word.includes('?') ? word : word.replace(/;$/, '')))
    .flatMap((word) => word.split(COMMA_BEFORE_SCHEME))
    .flatMap(splitBareNames)
    .map((url) => url.replace(EDGES, ''))
    .filter((url) => url !== '')
    .map(parseUrl);
}

/** In a query, a comma before a bare word goes on with a list, so only what precedes it is split. */
function splitBareNames(text: string): string[] {
  const [head = '', query = ''] = text.split(/(?=\?)(.*)/s);
  const urls = head.split(COMMA_BEFORE_BARE_NAME);
  return [...urls.slice(0, -1), urls.at(-1) + query];
}

function parseUrl(url: string): SinkUrl {
  const [, scheme = '', target = '', search = ''] =
    /^([^:?]*)(?::(?:\/\/)?([^?]*))?(?:\?(.*))?$/s.exec(url) ?? [];
  const query = new Map<string, string | undefined>();
  for (const pair of search.split('&').filter(Boolean)) {
    const [key = '', value] = pair.split(/=(.*)/s);
    if (query.has(key))
      throw invalidConfig(`${quoteConfig(scheme)}: the option ${quote(key)} is given twice.`);
    query.set(key, value && decode(value.replace(EDGES, '')));
  }
  return {
    scheme: scheme.toLowerCase(),
    target: decode(target),
    query: Object.fromEntries(query),
  };
}

/** A `+` stays a plus, as in a token, and a `%` that starts no escape stays as it is. */
export function decode(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
}

/** The config, if the text is JSON. */
export function parseJson(config: string): unknown {
  const text = config.trim().replace(/^'(.*)'$/s, '$1');
  if (!/^[[{]/.test(text)) return undefined;
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message would quote the text, which may hold a token.
    throw invalidConfig(
      'The sink config looks like JSON, but is not valid. Write {"type":"log"}, or a URL such as log:.',
    );
  }
}
