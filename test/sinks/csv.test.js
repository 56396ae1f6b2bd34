import assert from 'node:assert/strict';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { close, flush, track } from 'reqstats';
import { createSink, csv } from 'reqstats/sinks';
import { readCsv } from '../support/back-ends.js';
import { collectErrors, start, tempFolder } from '../support/common.js';
import { RECORD } from '../support/stored-record.js';

const START = '2026-01-02T03:04:05.006Z,a1-01,main,request,GET,/users/:id,200';
const STORED = [
  '\ufefftime,request_id,part,kind,method,route,status,type,name,value,outcome,timer_id,parent_id,start_ms,labels',
  `${START},counter,views,2,,,,,"{""plan"":""pro""}"`,
  `${START},gauge,level,-1.5,,,,,{}`,
  `${START},observation,rows,7,,,,,{}`,
  `${START},timer,parse,3,ok,2,1,2,{}`,
  `${START},timer,db,10,error,1,,1,{}`,
  '',
].join('\r\n');

async function run(path, name = 'job', fn = () => {}) {
  const { onError, errors } = collectErrors();
  const sink = csv({ path });
  track(sink, name, fn, { onError });
  await close(sink);
  return errors;
}

test('format 1, which users have stored, stays as it is', async (t) => {
  const path = join(tempFolder(t), 'new folder', 'a,b.csv');
  await createSink(`csv:${path.replace(' ', '%20')}`).write([RECORD]);
  assert.equal(readFileSync(path, 'utf8'), STORED);
});

for (const [form, text] of Object.entries({
  'as written': STORED,
  'saved with no BOM and LF': STORED.slice(1).replaceAll('\r', ''),
})) {
  test(`a later run appends to a stored file ${form}, under one header`, async (t) => {
    const path = join(tempFolder(t), 'a.csv');
    writeFileSync(path, text);
    assert.deepEqual(await run(path), []);
    assert.ok(readFileSync(path, 'utf8').startsWith(text));
    assert.deepEqual(
      readCsv(path).map(({ name }) => name),
      ['views', 'level', 'rows', 'parse', 'db', 'job.duration'],
    );
  });
}

test('sinks that start on one file at once write one header, and a moved file is made anew', async (t) => {
  const path = join(tempFolder(t), 'a.csv');
  await Promise.all(Array.from({ length: 8 }, () => run(path)));
  assert.deepEqual(
    readCsv(path).map(({ name }) => name),
    Array(8).fill('job.duration'),
  );
  const sink = csv({ path });
  for (let i = 0; i < 2; i++) {
    renameSync(path, `${path}.old`);
    track(sink, 'job', () => {});
    await flush(sink);
    assert.equal(readCsv(path).length, 1);
  }
});

test('a backlog of several megabytes is written whole', async (t) => {
  const path = join(tempFolder(t), 'a.csv');
  await csv({ path }).write(Array(6000).fill(RECORD));
  assert.equal(readCsv(path).length, 30_000);
});

test('formulas stay text, and labels come back the same', async (t) => {
  const path = join(tempFolder(t), 'a.csv');
  const value = '=1+1;=2,"é😀"\r\n\x1b';
  for (const name of ['=1+1', '+1', '-1', ' @A1', 'a;=1', '\t=1'])
    await run(path, name, (bag) => bag.label({ value, outcome: '=cmd' }));
  const rows = readCsv(path);
  assert.deepEqual(
    rows.map(({ route }) => route),
    ["'=1+1", "'+1", "'-1", "' @A1", "a;'=1", '\\u0009=1'],
  );
  assert.deepEqual([rows[0].outcome, JSON.parse(rows[0].labels).value], ["'=cmd", value]);
  assert.doesNotMatch(readFileSync(path, 'utf8'), /;=/);
});

test('a file with another header is reported and left as it is', async (t) => {
  const path = join(tempFolder(t), 'a.csv');
  writeFileSync(path, 'name,price\nKettle,39\n');
  assert.match((await run(path))[0].message, /has another header/);
  assert.equal(readFileSync(path, 'utf8'), 'name,price\nKettle,39\n');
});

test('a row that was cut anywhere spoils no later one', async (t) => {
  const folder = tempFolder(t);
  const [header, row] = STORED.split(/(?<=\n)/);
  await Promise.all(
    Array.from({ length: row.length - 1 }, async (_, i) => {
      const path = join(folder, `${i}.csv`);
      writeFileSync(path, header + row.slice(0, i + 1));
      await run(path);
      assert.deepEqual(
        readCsv(path)
          .slice(1)
          .map(({ name }) => name),
        ['job.duration'],
      );
    }),
  );
});

test('a file that cannot grow is reported, and takes rows again once it can', async (t) => {
  const path = join(tempFolder(t), 'a.csv');
  const source = `
    import { close, track } from 'reqstats';
    import { csv } from 'reqstats/sinks';
    const sink = csv({ path: ${JSON.stringify(path)} });
    for (let i = 0; i < 100; i++) track(sink, 'job', () => {});
    await close(sink);`;
  const { code, stderr } = await start(t, 'sh', [
    '-c',
    'ulimit -f 4; exec "$@"',
    'sh',
    process.execPath,
    '--input-type=module',
    '-e',
    source,
  ]).exited;
  assert.deepEqual([code, /are lost\. Check .* free space: EFBIG/.test(stderr)], [0, true], stderr);
  await run(path, 'later');
  assert.equal(readCsv(path).at(-1).route, 'later');
});

for (const [name, letter] of [
  ['Windows-1252', [0xe9]],
  ['GBK', [0xd6, 0xd0]],
]) {
  test(`a file that was saved as ${name} gets no UTF-8, loses no row, and is reported`, async (t) => {
    const path = join(tempFolder(t), 'a.csv');
    const [before, after] = STORED.slice(1).split('pro');
    const saved = Buffer.concat([Buffer.from(before), Buffer.from(letter), Buffer.from(after)]);
    writeFileSync(path, saved);
    const errors = await run(path, 'job', (bag) => bag.label({ city: 'Köln 中😀' }));
    assert.ok(
      readFileSync(path)
        .subarray(saved.length)
        .every((byte) => byte < 128),
    );
    assert.deepEqual(
      [
        JSON.parse(readCsv(path)[5].labels).city,
        errors.map(({ message }) => /in a code page/.test(message)),
      ],
      ['Köln 中😀', [true]],
    );
  });
}

test('a file in UTF-8 with no mark goes on in UTF-8', async (t) => {
  const path = join(tempFolder(t), 'a.csv');
  writeFileSync(path, STORED.slice(1).replace('pro', 'é'));
  assert.deepEqual([await run(path, 'Köln'), readCsv(path)[5].route], [[], 'Köln']);
});

for (const [cause, saved, change] of [
  ['as UTF-16', Buffer.from(STORED, 'utf16le')],
  ['as UTF-16', Buffer.from(STORED.replaceAll(',', '\t'), 'utf16le').swap16()],
  ['with semicolons', Buffer.from(STORED.replaceAll(',', ';'))],
  ['with another separator', Buffer.from(STORED.replaceAll(',', '\t'))],
  ['with a "sep=" line', Buffer.from(`sep=,\r\n${STORED.slice(1)}`)],
  [
    'with a changed header',
    Buffer.from(STORED.replace(/.*/, (line) => line.toUpperCase())),
    'capitals',
  ],
  [
    'with a changed header',
    Buffer.from(STORED.replaceAll('\r\n', ',note\r\n')),
    'a further column',
  ],
  [
    'with a changed header',
    Buffer.from(STORED.replace('time,request_id', 'request_id,time')),
    'a moved column',
  ],
  [
    'with a changed header',
    Buffer.from(`${'Timings of the shop, '.repeat(40)}\r\n\r\n${STORED}`),
    'a title',
  ],
]) {
  test(`a file that was saved ${cause}${change ? ` (${change})` : ''} is left alone, and the rows go beside it`, async (t) => {
    const folder = tempFolder(t);
    writeFileSync(join(folder, 'a.csv'), saved);
    const errors = await run(join(folder, 'a.csv'));
    assert.deepEqual(
      [
        readFileSync(join(folder, 'a.csv')),
        readCsv(join(folder, 'a.continued.csv')).length,
        errors.map(({ message }) => message.includes(cause)),
      ],
      [saved, 1, [true]],
    );
  });
}
