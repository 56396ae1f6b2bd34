// Reads a statement's tokens for an observer. It knows clauses and comparisons, and is no parser.

import type { Sent } from '../../metrics/model/witness.js';
import { readTokens, shown } from '../statement.js';

interface Token {
  readonly text: string;
  readonly word: string;
  readonly isValue: boolean;
  readonly isHidden: boolean;
  readonly isAfterBlank: boolean;
  /** The nearest keyword that begins a clause, in this bracket or an outer one. */
  clause: string;
  /** It is part of the statement's tables or conditions. */
  counts: boolean;
  value?: unknown;
}

const PLACEHOLDER = /^(?:\?|[$:@]p?\d+)$/;
const OF_TABLES = /^(?:from|join|on|using|where|having|union|intersect|except)$/;
/** What these list changes with a model's columns, or with the page. */
const OF_LISTS = /^(?:select|set|values|returning|order|group|limit|offset)$/;
const BEFORE_TABLE = /^(?:from|join|into|update)$/;
/** What follows these is a name that a client has made up. */
const NAMING = /^(?:savepoint|release|rollback|declare|fetch|close|deallocate)$/;
const READING = /^(?:select|with|show|values|explain|fetch)$/;
const OPERATOR = /^(?:[<>=]|in|between|i?like)$/;
const AGGREGATE = /^(?:count|sum|min|max|avg|exists)$/;

/** `values` are the statement's parameters, as a list or by name. */
export function sqlSent(system: string, target: string, sql: string, values: unknown): Sent {
  const tokens: Token[] = [];
  const isWhole = readTokens(sql, system, (text, kind, isAfterBlank) => {
    const isValue = kind === 'literal' || PLACEHOLDER.test(text);
    const word = isValue ? '?' : text.toLowerCase();
    tokens.push({
      text,
      word,
      isValue,
      isHidden: kind === 'hidden',
      isAfterBlank,
      clause: '',
      counts: true,
    });
  });
  const operation = tokens.find(({ word }) => word !== '(')?.word ?? '';
  const hasAll = bind(tokens, values) && isWhole;
  markClauses(tokens, operation);
  const has = (word: string): boolean => tokens.some((token) => token.word === word);
  const isInsert = tokens.some(({ word }, i) => word === 'into' && i < 4);
  const table = tokens.findIndex(({ word, counts }) => counts && BEFORE_TABLE.test(word)) + 1;
  const { keys, isById } = keysOf(tokens);
  const isBatch = isInsert && (!isWhole || hasSeveralRows(tokens));
  const limit = tokens.findLast(({ isValue, clause }) => isValue && clause === 'limit');
  return {
    target,
    shape: NAMING.test(operation) ? operation.toUpperCase() : shapeOf(tokens),
    table: tokens.slice(table).find(({ counts }) => counts)?.word,
    keys: isBatch ? [] : keys,
    rest: [sql, values],
    isWrite:
      !READING.test(operation) ||
      (operation === 'with' && ['insert', 'update', 'delete'].some(has)),
    isPartial: !isBatch && (isInsert || !hasAll),
    isSingle:
      isInsert ||
      isById ||
      Number(limit?.value) === 1 ||
      (AGGREGATE.test(tokens[1]?.word ?? '') && !has('group')),
  };
}

/** Gives each literal and placeholder its value, and says whether all have one. */
function bind(tokens: Token[], values: unknown): boolean {
  const given = Object(values) as Record<string, unknown>;
  const named = Object(Array.isArray(values) ? values.at(-1) : values) as Record<string, unknown>;
  let next = 0;
  let hasAll = true;
  for (const [i, token] of tokens.entries()) {
    const { text, isValue } = token;
    const sign = tokens[i - 1]?.text ?? '';
    if (
      !isValue &&
      /^[$:@]$/.test(sign) &&
      !token.isAfterBlank &&
      tokens[i - 2]?.text !== sign &&
      text !== sign
    ) {
      (tokens[i - 1] as Token).counts = false;
      tokens[i] = { ...token, word: '?', isValue: true, value: named[text] ?? named[sign + text] };
      hasAll &&= text in named || sign + text in named;
    } else if (isValue && PLACEHOLDER.test(text)) {
      const at = text === '?' ? next++ : Number(/\d+/.exec(text)) - 1;
      token.value = given[at];
      hasAll &&= at in given;
    } else if (isValue)
      token.value = /^['"]/.test(text) ? text.slice(1, -1).replaceAll("''", "'") : text;
  }
  return hasAll;
}

function markClauses(tokens: Token[], operation: string): void {
  const hasTables = tokens.some(({ word }) => BEFORE_TABLE.test(word));
  const outer: { clause: string; counts: boolean }[] = [];
  let here = { clause: '', counts: true };
  for (const [i, token] of tokens.entries()) {
    const { word } = token;
    const mayCount = outer.at(-1)?.counts ?? true;
    const isKeyword = tokens[i - 1]?.word !== '.';
    // The bracket after an INSERT's table lists its columns.
    if (word === '(' && here.clause === 'into' && operation !== 'select')
      here = { clause: 'columns', counts: false };
    if (word === ')') here = outer.pop() ?? here;
    if (isKeyword && (OF_TABLES.test(word) || word === 'into'))
      here = { clause: word, counts: mayCount };
    const opensList = isKeyword && hasTables && OF_LISTS.test(word);
    if (opensList) here = { clause: word, counts: false };
    const isSchema =
      tokens[i + 1]?.word === '.' &&
      (BEFORE_TABLE.test(tokens[i - 1]?.word ?? '') || tokens[i + 3]?.word === '.');
    token.clause = here.clause;
    token.counts &&= (here.counts || (opensList && mayCount && word === 'select')) && !isSchema;
    if (isSchema) (tokens[i + 1] as Token).counts = false;
    if (word === '(') outer.push(here);
  }
}

function shapeOf(tokens: Token[]): string {
  let text = '';
  let names = '';
  let hasBlank = false;
  for (const token of tokens) {
    hasBlank ||= token.isAfterBlank;
    if (!token.counts || token.word === ';') continue;
    if (token.isHidden) names += token.text;
    text +=
      (hasBlank && token.word !== ')' ? ' ' : '') +
      (token.isValue || token.isHidden ? '?' : token.text);
    if (token.word === 'select' && token.clause === 'select') text += ' …';
    hasBlank = false;
  }
  const folded = text
    .trim()
    .replace(/-\?/g, '?')
    .replace(/\?(?: ?, ?\?)+/g, '?')
    .replace(/\( ?\?\)(?: ?, ?\( ?\?\))+/g, '(?)')
    .replace(/(\([^()]{1,200}\)|[^\s()]{1,200} = \?)(?: or \1)+/gi, '$1');
  const hidden = [...new Set(names.split('""'))].join();
  return Object.values(shown(folded, hidden)).join(' #');
}

/** A value is a key, unless it is a bound, a page's size, or what an UPDATE sets. */
function keysOf(tokens: Token[]): { keys: unknown[]; isById: boolean } {
  const compared: { column: string; operator: string; values: unknown[] }[] = [];
  let current: (typeof compared)[number] = { column: '', operator: '', values: [] };
  for (const [i, { word, isValue, value, clause }] of tokens.entries()) {
    const before = tokens[i - 1]?.word ?? '';
    if (OPERATOR.test(word) && /^[<>!-]$/.test(before)) current.operator += word;
    else if (OPERATOR.test(word))
      current = { column: before.replace(/["`]/g, ''), operator: word, values: [] };
    else if (
      word === clause ||
      word === 'or' ||
      (word === 'and' && !(current.operator === 'between' && current.values.length < 2))
    )
      current = { column: '', operator: '', values: [] };
    if (!isValue || /^(?:set|limit|offset|order)$/.test(clause)) continue;
    if (clause === 'values' || current.operator === '')
      current = { column: '', operator: '', values: [] };
    if (current.values.push(...[value].flat().slice(0, 100)) > 0 && compared.at(-1) !== current)
      compared.push(current);
  }
  const isBound = ({ operator }: typeof current): boolean => /^(?:[<>]=?|between)$/.test(operator);
  // A cursor may also compare its column for equality, to break a tie.
  const bounded = new Set(compared.filter(isBound).map(({ column }) => column));
  const hasOr = tokens.some(({ word }) => word === 'or');
  const byColumn = new Map<unknown, unknown[]>();
  for (const each of compared.filter(({ column }) => !bounded.has(column))) {
    const slot = each.column && hasOr ? each.column : each;
    byColumn.set(slot, [...(byColumn.get(slot) ?? []), ...each.values]);
  }
  const isById = compared.some(
    ({ column, operator, values }) => column === 'id' && operator === '=' && values.length === 1,
  );
  return { keys: [...byColumn.values()], isById };
}

function hasSeveralRows(tokens: Token[]): boolean {
  return tokens.some(
    ({ word, clause, value }, i) =>
      (clause === 'values' &&
        word === ')' &&
        tokens[i + 1]?.word === ',' &&
        tokens[i + 2]?.word === '(') ||
      // mysql2 spreads a list of rows, and PostgreSQL unnests lists of columns.
      (Array.isArray(value) &&
        value.length > 1 &&
        (clause !== 'values' || tokens[i - 1]?.word === 'values')),
  );
}
