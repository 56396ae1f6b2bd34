import { node } from './node.js';

export interface Check {
  /** Completes "… must be". */
  readonly expects: string;
  accepts(value: unknown): boolean;
  /** No message may show the value. */
  readonly isSecret?: boolean;
  /** Reads the value from text in a config, or gives the text back if it is no such value. */
  parse?(text: string): unknown;
}

export type Checks<Options> = { readonly [Key in keyof Options]-?: Check };

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const aBoolean: Check = {
  expects: 'true or false',
  accepts: (value) => typeof value === 'boolean',
  parse: (text) =>
    /^(?:true|1|yes|on)$/i.test(text) || (/^(?:false|0|no|off)$/i.test(text) ? false : text),
};
export const aFunction: Check = { expects: 'a function', accepts: (v) => typeof v === 'function' };
export const anObject: Check = { expects: 'an object', accepts: isObject };

export function either(first: Check, second: Check): Check {
  return {
    expects: `${first.expects}, or ${second.expects}`,
    accepts: (value) => first.accepts(value) || second.accepts(value),
  };
}

export function parseNumber(text: string): unknown {
  return /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i.test(text) ? Number(text) : text;
}

export function aWholeNumber(min: number, max: number): Check {
  return {
    expects: `a whole number from ${min} to ${max}`,
    accepts: (v) => typeof v === 'number' && Number.isInteger(v) && v >= min && v <= max,
    parse: parseNumber,
  };
}

/** The longest delay that Node's timers take. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

export function matching(pattern: RegExp, expects: string): Check {
  return { expects, accepts: (value) => typeof value === 'string' && pattern.test(value) };
}

export function oneOf(...choices: string[]): Check {
  return {
    expects: `one of ${choices.join(', ')}`,
    accepts: (value) => choices.includes(value as string),
    parse: (text) => text.toLowerCase(),
  };
}

export function aNumber(min: number, max: number): Check {
  return {
    expects: `a number from ${min} to ${max}`,
    accepts: (value) => typeof value === 'number' && value >= min && value <= max,
    parse: parseNumber,
  };
}

export function aListOf(item: Check): Check {
  return {
    expects: `a list, each item ${item.expects}`,
    accepts: (value) => Array.isArray(value) && value.every((each) => item.accepts(each)),
    parse: (text) => splitList(text).map((each) => item.parse?.(each) ?? each),
  };
}

export function anObjectWith(expects: string, ...methods: string[]): Check {
  return {
    expects,
    accepts: (value) =>
      isObject(value) && methods.every((name) => typeof value[name] === 'function'),
  };
}

export const someText = matching(/\S/, 'text that is not empty');
export const aPagePath = matching(/^\/(?:[\w.~-]+(?:\/[\w.~-]+)*)?$/, 'a path such as /metrics');
/** Such a mark ends the host, so the start of the password would be looked up and shown as one. */
const CUT_PASSWORD = /^\w+:\/\/[^/?#]*(?=[/?#])[^?]*(?:\?[^=]*)?@(?:[\w-]+[.:]|\[|localhost)/;
export const anHttpUrl: Check = {
  expects: 'an http or https URL, with any "/", "?" or "#" of a password percent-encoded',
  accepts: (value) =>
    typeof value === 'string' &&
    /^https?:\/\//i.test(value) &&
    URL.canParse(value) &&
    !CUT_PASSWORD.test(value),
};
export const aPort = aWholeNumber(1, 65_535);
export const aCount = aWholeNumber(1, 1_000_000_000);
export const aDelay = aWholeNumber(1, MAX_DELAY_MS);
export const aHost: Check = {
  expects: 'a host name or an IP address',
  accepts: (value) =>
    typeof value === 'string' && (/^[\w.-]+$/.test(value) || node.net.isIPv6(value)),
  parse: (text) => text.toLowerCase(),
};

/** Items that stand apart by commas or semicolons, in brackets and quotes or not. */
export function splitList(text: string): string[] {
  return text
    .replace(/^\[(.*)\]$/s, '$1')
    .split(/[,;]/)
    .map((each) => each.trim().replace(/^(["'])(.*)\1$/s, '$2'));
}

/** `${TOKEN}`, `$TOKEN` or `%TOKEN%` that no shell replaced, or what JavaScript prints for no value. */
const NO_VALUE = /\$\{(?:(?!\$\{).)*\}|^(?:\$[A-Z_][A-Z\d_]*|%[A-Z_][A-Z\d_]*%|undefined|null)$/;

export const aToken: Check = {
  expects:
    'ASCII text with no spaces, and not the name of a variable that was never set or expanded',
  accepts: (value) => typeof value === 'string' && /^[!-~]+$/.test(value) && !NO_VALUE.test(value),
  isSecret: true,
};
