// What `reqstats check` adds to a suite of requests with five queries each, in time and in memory.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { appFolder, CLI } from '../test/support/preload.js';
import { startPostgres } from '../test/support/servers.js';
import { interleave, median, printTable, ratios, spread } from './harness.js';

const ROUNDS = 11;
const FILES = 5;
const APP = `
  const pg = require('pg');
  const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true });
  module.exports = require('express')().get('/:kind/:id', async (req, res) => {
    const rows = [];
    ${[1, 2, 3, 4, 5].map((n) => `rows.push((await pool.query('SELECT $1::int AS c${n}', [req.params.id])).rows);`).join('\n')}
    res.json(rows);
  });`;
const TESTS = `
  const request = require('supertest');
  const app = require('./app.js');
  for (let i = 0; i < 100; i++) it('answers ' + i, async () => {
    for (let n = 0; n < Number(process.env.TIMES ?? 1); n++) await request(app).get('/orders/' + i).expect(200);
  });`;
const HEAP = `process.on('exit', () => { gc(); console.error('heap', process.memoryUsage().heapUsed); });`;
const RUNNERS = {
  'Jest 30': ['../node_modules/jest/bin/jest.js', '--runInBand'],
  Mocha: ['../node_modules/mocha/bin/_mocha', '*.test.js'],
};

export async function check() {
  const cleanUps = [];
  const scope = { after: (cleanUp) => cleanUps.push(cleanUp) };
  const DATABASE_URL = await startPostgres(scope);
  const tests = Array.from({ length: FILES }, (_, i) => [`${i}.test.js`, TESTS]);
  const cwd = appFolder(scope, 'test/system', {
    'package.json': '{}',
    'app.js': APP,
    'heap.cjs': HEAP,
    ...Object.fromEntries(tests),
  });
  const checked = (args, flags = []) => [
    ...flags,
    CLI,
    'check',
    process.execPath,
    ...flags,
    ...args,
  ];
  function run(args, TIMES = 1) {
    const start = performance.now();
    const { status, stderr } = spawnSync(process.execPath, args, {
      cwd,
      env: { ...process.env, DATABASE_URL, TIMES },
      encoding: 'utf8',
    });
    assert.equal(status, 0, stderr);
    if (args.includes(CLI))
      assert.match(stderr, new RegExp(`${(2500 * TIMES).toLocaleString('en')} calls`));
    return {
      ms: performance.now() - start,
      heaps: Array.from(stderr.matchAll(/^heap (\d+)/gm), ([, bytes]) => (bytes / 1e6).toFixed(1)),
    };
  }
  const rows = [];
  for (const [name, args] of Object.entries(RUNNERS)) {
    const [alone, withCheck] = await interleave(
      [args, checked(args)],
      ROUNDS,
      (each) => run(each).ms,
    );
    rows.push([
      name,
      median(alone).toFixed(0),
      median(withCheck).toFixed(0),
      spread(ratios(withCheck, alone)),
    ]);
  }
  printTable('A suite of 500 requests', ['runner', 'ms alone', 'ms checked', 'ratio'], rows);
  const measured = checked(RUNNERS.Mocha, ['--expose-gc', '--require', './heap.cjs']);
  printTable(
    'The heap at the end',
    ['requests', 'suite, MB', 'command, MB'],
    [1, 10].map((times) => [500 * times, ...run(measured, times).heaps]),
  );
  for (const cleanUp of cleanUps) await cleanUp();
}
