import type { FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { metricsError } from '../../metrics/model/errors.js';
import { sleep } from '../../support/clock.js';
import { node } from '../../support/node.js';
import { quote } from '../../support/text.js';
import { COLUMNS, endOfTornRow, LINE_END } from './rows.js';

/** Without it, Excel reads UTF-8 in a legacy code page. */
const BOM = '\ufeff';
const HEADER = BOM + COLUMNS.join() + LINE_END;
/** The header is looked for this far into a file, since a title may stand above it. */
const START_BYTES = 4096;
const MAX_ROW_BYTES = 256 * 1024;
/** Time for another process to finish what it is writing, before its work is judged. */
const SETTLE_MS = 50;

interface FileState {
  /** What must come before new rows: a header, the end of a torn row, or nothing. */
  lead: string;
  /** An editor has saved it with other line ends. Parsers go by the first, so rows follow it. */
  isLf: boolean;
  /** A spreadsheet drops the byte-order mark, and may use a code page. Only ASCII fits all of those. */
  encoding: 'utf8' | 'unknown' | 'code page';
}

const EMPTY: FileState = { lead: HEADER, isLf: false, encoding: 'utf8' };

/** Appends under the file's one header. It is opened each time, so it may be moved away any time. */
export async function append(
  path: string,
  pieces: Iterable<string>,
): Promise<FileState['encoding']> {
  const { file, isNew } = await openForAppend(path);
  try {
    let state = isNew ? EMPTY : await inspect(file, path);
    if (!isNew && state.lead !== '') state = await sleep(SETTLE_MS).then(() => inspect(file, path));
    let { lead } = state;
    for (const text of pieces) {
      const rows = state.encoding === 'utf8' ? text : asAscii(text);
      // One write for whole rows, so that the rows of several processes do not mix.
      const bytes = Buffer.from(
        state.isLf ? (lead + rows).replaceAll(LINE_END, '\n') : lead + rows,
      );
      for (let done = 0; done < bytes.length; )
        done += (await file.write(bytes, done)).bytesWritten;
      lead = '';
    }
    return state.encoding;
  } finally {
    await file.close();
  }
}

async function openForAppend(path: string): Promise<{ file: FileHandle; isNew: boolean }> {
  try {
    return { file: await node.fs.open(path, 'ax'), isNew: true };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'EEXIST') return { file: await node.fs.open(path, 'a+'), isNew: false };
    if (code !== 'ENOENT' || !(await node.fs.mkdir(dirname(path), { recursive: true })))
      throw error;
    return openForAppend(path);
  }
}

async function inspect(file: FileHandle, path: string): Promise<FileState> {
  const { size } = await file.stat();
  if (size === 0) return EMPTY;
  const start = await read(file, 0, START_BYTES);
  const [header = '', lineEnd] = start.replace(BOM, '').split(/(\r?\n)/);
  if (header.replaceAll('"', '') !== COLUMNS.join()) {
    const form = savedForm(start);
    if (form) throw new SavedAgain(form);
    const message = `${quote(path)} has another header, so nothing is written to it. Move it away, or choose another path.`;
    throw metricsError('SINK_FAILED', message);
  }
  const state = {
    isLf: lineEnd === '\n',
    encoding: start.startsWith(BOM) ? ('utf8' as const) : await sniff(file, size),
  };
  if ((await read(file, size - 1, 1)) === '\n') return { ...state, lead: '' };
  const tail = await read(file, Math.max(size - MAX_ROW_BYTES, 0), Math.min(size, MAX_ROW_BYTES));
  return { ...state, lead: endOfTornRow(tail.slice(tail.lastIndexOf('\n') + 1)) };
}

/** By the file's last lines, which for a large file may tell nothing. */
async function sniff(file: FileHandle, size: number): Promise<FileState['encoding']> {
  const from = Math.max(size - MAX_ROW_BYTES, 0);
  const tail = await read(file, from, size - from);
  const lines = tail.slice(tail.indexOf('\n'), tail.lastIndexOf('\n'));
  if (lines.includes('\ufffd')) return 'code page';
  return from === 0 || Buffer.byteLength(lines) > lines.length ? 'utf8' : 'unknown';
}

/** The file is ours, but was saved in a form that our rows do not fit. The message says which. */
export class SavedAgain extends Error {}

function savedForm(start: string): string | undefined {
  const text = start.replace(/[\0"\ufeff\ufffd]/g, '');
  const words = new Set(text.toLowerCase().split(/\W+/));
  const isOurs = COLUMNS.filter((column) => words.has(column)).length > (COLUMNS.length * 2) / 3;
  if (!isOurs) return undefined;
  const [, separator = ','] = /^(?:sep=.\r?\n)?time(.)request_id\1part\1/.exec(text) ?? [];
  if (start.includes('\0')) return 'as UTF-16';
  if (separator !== ',') return `with ${separator === ';' ? 'semicolons' : 'another separator'}`;
  return text.startsWith('sep=') ? 'with a "sep=" line' : 'with a changed header';
}

/** Escapes as JSON does, so that a cell of labels reads the same. */
function asAscii(text: string): string {
  return text.replace(
    /[\u0080-\uffff]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

async function read(file: FileHandle, position: number, length: number): Promise<string> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  return buffer.toString('utf8', 0, bytesRead);
}
