// What the first release stored, today's code carries on.
import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { readCsv } from '../support/back-ends.js';
import { ROOT, startNode, tempFolder } from '../support/common.js';

const STORED = join(ROOT, 'test/release/stored/first');
/** Ids and times differ from run to run, so only their form is compared. */
const VARYING = /^(id|request_id|spanId|time|startedAt|startMs|start_ms|durationMs|msg)$/;
const formOf = (value) =>
  typeof value === 'number'
    ? 'number'
    : value.replace(/\b[\da-f]{12,}(-[\da-f]+)?\b/g, 'id').replace(/\d+(\.\d+)?/g, '0');

async function runToday(t) {
  const path = join(tempFolder(t), 'rows.csv');
  cpSync(`${STORED}.csv`, path);
  const { stdout, stderr } = await startNode(t, ['test/release/stored-app.js', 'reqstats', path])
    .exited;
  assert.equal(stderr, '');
  return { path, stdout };
}

test("rows are appended to the first release's CSV file, and match its rows", async (t) => {
  const { path } = await runToday(t);
  const before = readFileSync(`${STORED}.csv`);
  assert.deepEqual(readFileSync(path).subarray(0, before.length), before);
  const rows = readCsv(path).map((row) =>
    Object.entries(row).map(([key, value]) => [
      key,
      VARYING.test(key) || (key === 'value' && row.type === 'timer') ? formOf(value) : value,
    ]),
  );
  const { length } = readCsv(`${STORED}.csv`);
  assert.equal(length, 13);
  assert.deepEqual(rows.slice(length), rows.slice(0, length));
});

test("log entries have every field of the first release's, with the same value", async (t) => {
  const parse = (text) =>
    text
      .trim()
      .split('\n')
      .map((line) =>
        JSON.parse(line, (key, value) => {
          const isTimerId = key === 'id' && typeof value === 'number';
          return VARYING.test(key) && value !== null && !isTimerId ? formOf(value) : value;
        }),
      );
  const stored = parse(readFileSync(`${STORED}.jsonl`, 'utf8'));
  // The format lets an entry gain fields.
  const today = parse((await runToday(t)).stdout).map((entry, i) =>
    Object.fromEntries(Object.keys(stored[i]).map((key) => [key, entry[key]])),
  );
  assert.equal(stored.length, 5);
  assert.deepEqual(today, stored);
});
