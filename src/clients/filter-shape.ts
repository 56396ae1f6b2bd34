// A MongoDB filter or pipeline, or Prisma's `where`, with its field names and operators but no value.

import { isMap } from 'node:util/types';
import type { Details } from '../support/json.js';
import { shown } from './statement.js';

const MAX_DEPTH = 8;
/** How many fields and list items of one filter are read. */
const MAX_PARTS = 200;
const MAX_NAME = 128;
const PLAIN_NAME = /^[\w$]{1,128}$/;
const VALUE = '"?"';
/** The operators whose operand is a filter again, or a list of them. Any other's is a value. */
const NESTING = new Set(['$and', '$or', '$nor', '$not', '$match', '$elemMatch']);
const OPERATOR = /^\$[a-zA-Z]+$/;
/** In a path such as `scores.ann@example`, a later step that is no plain word is a map's key or an index. */
const DATA_IN_PATH = /(?<=\.)[^.]*[^a-zA-Z_.][^.]*/g;

let partsLeft = 0;

/** Such as `find users {"email":"?"}`. */
export function shapeStatement(head: string, filter: unknown): Details {
  partsLeft = MAX_PARTS;
  let shape: string;
  try {
    shape = filter === undefined ? '' : ` ${shapeOf(filter, 0)}`;
  } catch {
    // A getter threw, which the driver will find too.
    shape = ' …';
  }
  return shown(head + shape);
}

function shapeOf(filter: unknown, depth: number): string {
  if (depth > MAX_DEPTH) return '…';
  if (Array.isArray(filter)) return `[${itemsOf(filter, depth + 1)}]`;
  if (!isDocument(filter)) return VALUE;
  return `{${fieldsOf(isMap(filter) ? Object.fromEntries(filter) : filter, depth + 1)}}`;
}

function itemsOf(list: readonly unknown[], depth: number): string {
  const shapes: string[] = [];
  for (const item of list) {
    if (partsLeft-- <= 0) return `${shapes.join()} …`;
    const shape = shapeOf(item, depth);
    // Lists that differ only in their length are one statement.
    if (shape !== shapes.at(-1)) shapes.push(shape);
  }
  return shapes.join();
}

function fieldsOf(filter: Record<string, unknown>, depth: number): string {
  let text = '';
  for (const key of Object.keys(filter)) {
    if (partsLeft-- <= 0) return `${text} …`;
    const value = filter[key];
    const goesOn = key.startsWith('$') ? NESTING.has(key) : hasOnlyOperators(value);
    text += `${text && ','}${nameOf(key)}:${goesOn ? shapeOf(value, depth) : VALUE}`;
  }
  return text;
}

function nameOf(key: string): string {
  if (PLAIN_NAME.test(key)) return `"${key}"`;
  return JSON.stringify(key.slice(0, MAX_NAME).replace(DATA_IN_PATH, '?'));
}

/** Dates, ids, buffers and the like are values. */
export function isDocument(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return isMap(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Any other document under a field is a value, whose keys may be data too. */
function hasOnlyOperators(value: unknown): boolean {
  if (!isDocument(value)) return false;
  const keys = Object.keys(value);
  return keys.length > 0 && keys.every((key) => OPERATOR.test(key));
}
