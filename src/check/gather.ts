import { unpack } from '../diagnosis/packing.js';
import type { RequestRecord } from '../metrics/model/record.js';
import { asSentence } from '../support/text.js';
import { readJournals } from './journal.js';
import type { Tally } from './tally.js';

const MAX_NOTES = 10;

/** Reads what a suite's processes wrote into the tally, and into a collector if there is one. It returns their notes. */
export async function gather(
  folder: string,
  tally: Tally,
  feed: { records(records: RequestRecord[]): void } | undefined,
): Promise<string[]> {
  const notes = new Set<string>();
  for await (const { part, open, note, records: packed } of readJournals(folder)) {
    if (part !== undefined) tally.beginPart(part);
    if (open) tally.begin(open);
    if (note && notes.size < MAX_NOTES) notes.add(asSentence(note));
    const records = packed ? unpack({ ...packed, body: Buffer.from(packed.body, 'base64') }) : [];
    for (const record of records) tally.add(record);
    feed?.records(records);
  }
  return [...notes].sort();
}
