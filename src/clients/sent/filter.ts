// Reads the keys of a MongoDB filter, or of Prisma's `where`, for an observer.

import { isDocument } from '../filter-shape.js';

const MAX_DEPTH = 8;
const MAX_KEYS = 100;
const BOUND = /^\$?(?:gte?|lte?)$/;
const LIST = /^(?:\$?in|\$nin|notIn|\$all)$/;

/** The values that are compared with one field stand together, so several of them make a batch. */
export function keysOfFilter(filter: unknown): unknown[][] {
  const byField = new Map<string, unknown[]>();
  const bounded = new Set<string>();
  function visit(value: unknown, field: string, name: string, depth: number): void {
    if (depth > MAX_DEPTH || byField.size > MAX_KEYS) return;
    if (BOUND.test(name)) bounded.add(field);
    else if (Array.isArray(value))
      for (const item of value.slice(0, MAX_KEYS)) visit(item, field, '', depth + 1);
    else if (!isDocument(value)) byField.set(field, [...(byField.get(field) ?? []), value]);
    else
      for (const [key, inner] of value instanceof Map ? value : Object.entries(value)) {
        const isOperator =
          /^(?:\$|equals$|AND$|OR$)/.test(key) || BOUND.test(key) || LIST.test(key);
        visit(inner, isOperator ? field : `${field}.${key}`, key, depth + 1);
      }
  }
  visit(filter, '', '', 0);
  return [...byField].flatMap(([field, values]) => (bounded.has(field) ? [] : [values]));
}
