import { node } from '../support/node.js';
import { copyText } from '../support/text.js';

/** SQL with its literals and comments taken out. */
export interface Statement {
  readonly operation: string | undefined;
  readonly details: Shown;
  /** This is the index of the parameter that ends the statement as its offset, or -1. */
  readonly offsetAt: number;
}

/** The digest is there if the text leaves out something that tells statements apart. */
type Shown =
  { readonly statement: string } | { readonly statement: string; readonly digest: string };

/** How much of a statement is read, and how much is kept. */
const MAX_READ = 16_384;
const MAX_KEPT = 1024;
/** A longer statement is cached under its digest. With `MAX_CACHED`, this bounds a dialect's cache at about 5 MB. */
const MAX_CACHED_LENGTH = 4096;
const MAX_CACHED = 500;

const OPERATIONS = new Set(
  (
    'SELECT INSERT UPDATE DELETE MERGE REPLACE UPSERT WITH VALUES CALL DO EXEC EXECUTE PREPARE DEALLOCATE ' +
    'BEGIN START COMMIT END ROLLBACK SAVEPOINT RELEASE LOCK UNLOCK SET RESET SHOW USE EXPLAIN DESCRIBE ' +
    'CREATE ALTER DROP RENAME TRUNCATE GRANT REVOKE COPY LOAD LISTEN UNLISTEN NOTIFY DECLARE FETCH CLOSE ' +
    'ANALYZE VACUUM REFRESH DISCARD PRAGMA'
  ).split(' '),
);

/**
 * Matches a dialect's next token: a name, a space or comment, a literal, or a sign. It does not match
 * what has no certain end, so that the statement is cut there. A string with a backslash before a
 * quote is of that kind, since the server's settings decide whether that quote ends it.
 */
function tokens(names: string[], comments: string[], literals: string[]): RegExp {
  const unsure = [`n?q'`, 'identified\\s+by\\b'];
  const name = [...names, '[$:@]p?\\d+', '(?!(?:true|false)\\b)[\\p{L}_][\\p{L}\\p{N}_$]*'];
  const blank = ['\\s+', '/\\*(?:(?!/\\*|\\*/)[^])*\\*/', ...comments];
  const literal = [...literals, quoted(`'`), '\\.?\\d[\\w.]*(?:(?<=e)[+-]\\d+)?', 'true|false'];
  return new RegExp(
    `(?!${unsure.join('|')})(?:(${name.join('|')})|((?:${blank.join('|')})+)|(${literal.join('|')})|([^'"\`$/]|\\$(?![\\p{L}\\p{N}_]*\\$)|/(?!\\*)))`,
    'iuy',
  );
}

function quoted(mark: string): string {
  return `(?:${mark}(?:[^${mark}\\\\]|\\\\[^${mark}])*${mark})+`;
}

const IN_BACKTICKS = '`[^`]*`';
const IN_BRACKETS = '\\[[^\\[\\]]*\\]';
const IN_QUOTES = '"[^"]*"';
const LINE_COMMENT = '--[^\\r\\n]*';
const DOLLAR_QUOTED = '\\$(?<tag>[\\p{L}_][\\p{L}\\p{N}_]*|)\\$[^]*?\\$\\k<tag>\\$';

const MYSQL = (): RegExp => tokens([IN_BACKTICKS], ['(?:#|--(?=\\s))[^\\n]*'], [quoted('"')]);
const STANDARD = (): RegExp => tokens([IN_QUOTES], [LINE_COMMENT], [DOLLAR_QUOTED]);
/** In some systems double quotes hold a value, so they do where the system is not known. */
const UNKNOWN = (): RegExp =>
  tokens([IN_BACKTICKS], [LINE_COMMENT, '#[^\\n]*'], [quoted('"'), DOLLAR_QUOTED]);
const DIALECTS: Record<string, () => RegExp> = {
  postgresql: STANDARD,
  cockroachdb: STANDARD,
  redshift: STANDARD,
  'oracle.db': STANDARD,
  mysql: MYSQL,
  mariadb: MYSQL,
  sqlite: () => tokens([IN_BACKTICKS, IN_BRACKETS], [LINE_COMMENT], [quoted('"')]),
  'microsoft.sql_server': () => tokens([IN_QUOTES, IN_BRACKETS], [LINE_COMMENT], []),
};

/** Where double quotes may hold a value, they are never shown. After these tokens they hold a name, which goes into the digest. */
const AFTER_KEYWORD =
  /^(?:select|distinct|from|join|into|update|table|set|where|on|or|by|returning|\.)$/i;
/** Outside a list of values, a comma or a bracket comes before a name too. */
const BEFORE_NAME = new RegExp(`${AFTER_KEYWORD.source}|^(?:and|[,(])$`, 'i');

type Dialect = { token: RegExp; cache: Map<string, Statement> };

const dialects = new Map<() => RegExp, Dialect>();

function dialectOf(system: string): Dialect {
  const makeToken = (Object.hasOwn(DIALECTS, system) && DIALECTS[system]) || UNKNOWN;
  let dialect = dialects.get(makeToken);
  if (!dialect) {
    dialect = { token: makeToken(), cache: new Map() };
    dialects.set(makeToken, dialect);
  }
  return dialect;
}

/** A `hidden` token is a name in quotes that could also hold a value. */
export type TakeToken = (
  text: string,
  kind: 'code' | 'literal' | 'hidden',
  isAfterBlank: boolean,
) => void;

/** Passes on each token that is no blank, and says whether that was the whole statement. */
export function readTokens(sql: string, system: string, take: TakeToken): boolean {
  return !withoutLiterals(sql, dialectOf(system).token, take).text.endsWith(' …');
}

export function readStatement(sql: string, system: string): Statement {
  const { token, cache } = dialectOf(system);
  // One character more than is read says that the statement goes on.
  const digest = sql.length > MAX_CACHED_LENGTH ? digestOf(sql.slice(0, MAX_READ + 1)) : undefined;
  const known = cache.get(digest ?? sql);
  if (known) return known;
  const { text, names, holdsData } = withoutLiterals(sql, token);
  const first = /^[( ]*(\w+)/.exec(text)?.[1]?.toUpperCase() ?? '';
  const statement = {
    operation: OPERATIONS.has(first) ? first : undefined,
    details: Object.freeze(shown(withListsFolded(text), names)),
    offsetAt: Number(/ offset \$(\d+)$/i.exec(text)?.[1] ?? 0) - 1,
  };
  if (holdsData && !digest) return statement;
  if (cache.size >= MAX_CACHED) cache.clear();
  cache.set(digest ?? copyText(sql, 3 * sql.length), statement);
  return statement;
}

function digestOf(text: string): string {
  return node.crypto.createHash('sha256').update(text).digest('hex');
}

/** A literal as short as the 1 of `LIMIT 1` does not count as data. */
function withoutLiterals(
  sql: string,
  token: RegExp,
  take?: TakeToken,
): { text: string; names: string; holdsData: boolean } {
  const source = sql.slice(0, MAX_READ);
  let text = '';
  let names = '';
  let hasList = false;
  let holdsData = false;
  let before = '';
  let at = 0;
  while (at < source.length) {
    token.lastIndex = at;
    const found = token.exec(source);
    if (!found) break;
    const [whole, , blank, literal] = found;
    at += whole.length;
    const isName: boolean =
      whole.startsWith('"') &&
      literal !== undefined &&
      (source[at] === '.' || (hasList ? AFTER_KEYWORD : BEFORE_NAME).test(before));
    if (isName) names += whole;
    hasList =
      /^(?:values|in)$/i.test(whole) || (hasList && !/^(?:select|returning|by|set)$/i.test(whole));
    if (!blank) take?.(whole, isName ? 'hidden' : literal ? 'literal' : 'code', text.endsWith(' '));
    if (!blank) before = whole;
    text += blank ? ' ' : literal ? '?' : whole;
    if (blank ? /\S/.test(blank) : literal && !isName)
      holdsData ||= !/^(?:\d{1,3}|true|false)$/i.test(whole);
  }
  const isCut = at < sql.length;
  return { text: text.trim() + (isCut ? ' …' : ''), names, holdsData: holdsData || isCut };
}

/** So that statements that differ only in the length of a list are one. */
function withListsFolded(text: string): string {
  return text
    .replace(/\( ?(?:-?\?|\$\d+)(?: ?, ?(?:-?\?|\$\d+))+ ?\)/g, '(?)')
    .replace(/\(\?\)(?: ?, ?\(\?\))+/g, '(?)');
}

/** The middle goes, since a long list of columns says less than the tables after it. */
export function shown(text: string, hiddenNames = ''): Shown {
  const half = MAX_KEPT / 2 - 2;
  const kept = text.length > MAX_KEPT ? `${text.slice(0, half)} … ${text.slice(-half)}` : text;
  const statement = copyText(kept, 3 * MAX_KEPT);
  if (kept === text && !hiddenNames) return { statement };
  return { statement, digest: digestOf(text + hiddenNames).slice(0, 8) };
}
