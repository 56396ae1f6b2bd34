import { MetricsError } from './errors.js';
import { quote } from './text.js';

export interface Check {
  /** Completes "… must be". */
  readonly expects: string;
  accepts(value: unknown): boolean;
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
  return /^[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?$/i.test(text) ? Number(text) : text;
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

export function invalidConfig(message: string): MetricsError {
  return new MetricsError('INVALID_CONFIG', message);
}

/** Throws for an unknown option or a bad value. `undefined` counts as not given. */
export function checkOptions(owner: string, options: unknown, checks: Record<string, Check>): void {
  if (!isObject(options)) {
    throw invalidConfig(`${owner}: the options must be an object, not ${quote(options)}.`);
  }
  for (const [key, value] of Object.entries(options)) {
    const check = Object.hasOwn(checks, key) ? checks[key] : undefined;
    if (!check) {
      const choices = Object.keys(checks).join(', ') || 'none';
      throw invalidConfig(`${owner}: unknown option ${quote(key)}. The options are: ${choices}.`);
    }
    if (value !== undefined && !check.accepts(value)) {
      throw invalidConfig(`${owner}: ${key} must be ${check.expects}, not ${quote(value)}.`);
    }
  }
}
