// What the text of one of the app's files says about its calls.

import { cached } from '../../support/cache.js';
import { node } from '../../support/node.js';

const MAX_FILES = 200;
const MAX_BYTES = 1_000_000;
const IGNORE = /(?:\/\/|\/\*|^\s*\*).*\breqstats-ignore\b/;
const ALL_OF_MAP = /\bPromise\.all(?:Settled)?\(\s*\w[\w.?!]*\s*\.(?:map|flatMap)\(/;
const WORD_OF_PATH = /(?<=[/'"`])[a-z][\w.-]{0,39}/gi;

export interface SourceText {
  /** The lines that have the comment `reqstats-ignore`, or have it above them. */
  readonly ignored: ReadonlySet<number>;
  /** The lines on which `Promise.all` takes the result of a `map`. */
  readonly mapping: ReadonlySet<number>;
  /** The words that could be a fixed step of a URL's path. */
  readonly words: ReadonlySet<string>;
}

const texts = new Map<string, SourceText>();

export function sourceTextOf(path: string): SourceText {
  return cached(texts, path, MAX_FILES, () => {
    const text = readSmall(path);
    const lines = text.split(/\r\n?|\n/);
    const where = (test: (line: string, i: number) => boolean): Set<number> =>
      new Set(lines.flatMap((line, i) => (test(line, i) ? i + 1 : [])));
    return {
      ignored: where((line, i) => [line, lines[i - 1] ?? ''].some(isIgnoring)),
      mapping: where(
        (line, i) =>
          line.includes('Promise.all') && ALL_OF_MAP.test(lines.slice(i, i + 3).join(' ')),
      ),
      words: new Set(text.match(WORD_OF_PATH)?.join(' ').split(' ')),
    };
  });
}

function isIgnoring(line: string): boolean {
  return line.includes('reqstats-ignore') && IGNORE.test(line.slice(-500));
}

function readSmall(path: string): string {
  try {
    return node.fsSync.statSync(path).size > MAX_BYTES
      ? ''
      : node.fsSync.readFileSync(path, 'utf8');
  } catch {
    // A source map may name a file that was not deployed.
    return '';
  }
}
