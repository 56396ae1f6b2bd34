import { isIPv6 } from 'node:net';
import {
  aWholeNumber,
  type Check,
  isObject,
  MAX_DELAY_MS,
  parseNumber,
} from '../../metrics/options.js';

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
    parse: (text) => text.split(',').map((each) => item.parse?.(each.trim()) ?? each.trim()),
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
export const aPort = aWholeNumber(1, 65_535);
export const aCount = aWholeNumber(1, 1_000_000_000);
export const aDelay = aWholeNumber(1, MAX_DELAY_MS);
export const aHost: Check = {
  expects: 'a host name or an IP address',
  accepts: (value) => typeof value === 'string' && (/^[\w.-]+$/.test(value) || isIPv6(value)),
  parse: (text) => text.toLowerCase(),
};
