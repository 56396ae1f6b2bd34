// Each process of a suite appends to a journal of its own, which the command reads at the end. Test runners
// kill their workers without warning, and a line in a file, unlike one in a socket's queue, survives that.

import fs from 'node:fs';
import { join } from 'node:path';
import type { Packed } from '../diagnosis/packing.js';
import { node } from '../support/node.js';

/** Names a folder that only the user can enter. */
export const FOLDER_VARIABLE = 'REQSTATS_CHECK';
/** A process that cannot write its journal leaves a link with this ending, which needs neither a descriptor nor room. */
const BROKEN = '.broken';

/** Ends each whole line. JSON has it nowhere else, and ignores it. */
const END = '\t';

export interface Entry {
  /** A part begins, whose modules are its own, in this working folder. */
  part?: string;
  /** The request or job with this id has made its first call. */
  open?: string;
  records?: Omit<Packed, 'body'> & { body: string };
  /** What could not be seen. */
  note?: string;
}

// A test may mock these, or clear the environment, later on.
const { openSync, writeFileSync, symlinkSync } = fs;
const folder = process.env[FOLDER_VARIABLE] ?? '';
const name = `${process.pid}-${Math.random().toString(36).slice(2)}`;

let descriptor: number | undefined;
let isNewPart = true;

export function beginPart(): void {
  isNewPart = true;
}

export function append(entry: Entry): void {
  try {
    descriptor ??= openSync(join(folder, name), 'a');
    const entries = isNewPart ? [{ part: process.cwd() }, entry] : [entry];
    isNewPart = false;
    writeFileSync(descriptor, entries.map((each) => `${JSON.stringify(each)}${END}\n`).join(''));
  } catch {
    try {
      symlinkSync(name, join(folder, name + BROKEN));
    } catch {
      // It is there already, or the command has ended.
    }
  }
}

/** Gives the entries of every journal in a folder, one journal after the other. */
export async function* readJournals(from: string): AsyncGenerator<Entry> {
  for (const file of await node.fs.readdir(from)) {
    if (file.endsWith(BROKEN))
      throw new Error(`a process could not write to ${from}. Is the disk full?`);
    for await (const line of (await node.fs.open(join(from, file))).readLines()) {
      // A process that was killed may leave half a line, whose request then counts as cut off.
      if (line.endsWith(END)) yield JSON.parse(line);
    }
  }
}
