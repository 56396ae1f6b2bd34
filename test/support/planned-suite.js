// A suite for `reqstats check` that needs only Node. The variable PLAN lists its requests.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { project } from './check.js';

/** The baseline that the release b3cbdcb wrote for `PLAN`. */
export const STORED = readFileSync(
  new URL('../release/stored/baseline-1.json', import.meta.url),
  'utf8',
);
export const PLAN = [
  'a=cached,user,loop:3',
  'a=cached,user',
  'b=cached,together:2',
  'b=cached,together:1',
  'c=cached',
  'c=cached',
  'job=audit',
];

/** A handler runs the code that its request names, so each case is one list of requests. */
export const APP = `
  const { createServer } = require('node:http');
  const library = process.env.LIBRARY ?? 'reqstats';
  const stats = require(library);
  const { startCall } = require(library + '/clients');
  const sleep = require('node:timers/promises').setTimeout;
  async function query(statement, error, system = 'postgresql') {
    const call = startCall({ system, statement }); // wrapper
    await sleep(1);
    call.finish(error);
  }
  let settings;
  const upstream = createServer((req, res) => res.end()).listen(0, '127.0.0.1');
  const get = (path) => fetch('http://127.0.0.1:' + upstream.address().port + path).then((res) => res.text());
  const times = (count) => Array.from({ length: count }, (_, i) => i);
  const STEPS = {
    user: () => query('SELECT * FROM users WHERE id = ' + Math.random()),
    async loop(count) {
      for (const id of times(count)) await query('SELECT * FROM products WHERE id = ' + id); // loop
    },
    together: (count) => Promise.all(times(count).map((id) => get('/prices/' + id))), // together
    async threeLines() {
      await query('SELECT * FROM rates WHERE id = 1');
      await query('SELECT * FROM rates WHERE id = 2');
      await query('SELECT * FROM rates WHERE id = 3');
    },
    batch: () => query('SELECT * FROM products WHERE id IN (1, 2)'),
    audit: () => query('INSERT INTO audit VALUES (1)'), // audit
    hostile: () => query('SELECT "\\u001b[2J ##[error] 100%, a:b" FROM t'),
    cached: () => (settings ??= query('SELECT * FROM settings')),
    uncached: () => query('SELECT * FROM settings'),
    async retries(count) {
      for (const i of times(count)) await query('UPDATE stock SET n = 1', i < count - 1 ? new Error('busy') : undefined);
    },
    async pages(count) {
      for (const i of times(count)) await query('SELECT * FROM log LIMIT 10 OFFSET ' + i);
    },
    async connect(count) {
      for (const _ of times(count)) for (const sql of ["SET TIME ZONE 'UTC'", 'select version()', 'SELECT oid FROM pg_catalog.pg_type']) await query(sql);
    },
    later: () => void sleep(50).then(() => STEPS.loop(5)),
    hang: () => STEPS.loop(5).then(() => { console.log('hangs'); process.kill(process.pid, 'SIGKILL'); }),
  };
  const run = async (steps) => {
    for (const [name, count] of steps.split(',').filter(Boolean).map((step) => step.split(':'))) await STEPS[name](Number(count));
  };
  const app = require('express')();
  for (const name of ['a', 'b', 'c']) app.get('/' + name, (req, res) => run(req.query.do ?? '').then(() => res.end()));
  const server = app.listen(0, '127.0.0.1', async () => {
    await run('loop:5').catch(() => {});
    for (const [name, steps = ''] of process.env.PLAN.split(' ').filter(Boolean).map((each) => each.split('='))) {
      if (name === 'job') await stats.track({ write() {} }, 'nightly', () => run(steps));
      else await (await fetch('http://127.0.0.1:' + server.address().port + '/' + name + '?do=' + steps)).text();
    }
    console.log('done');
    process.exitCode = Number(process.env.CODE ?? 0);
    for (const each of [server, upstream]) each.close().closeAllConnections();
  });`;

export function suite(t, files, cli) {
  const made = project(t, 'test/cli', { 'app.cjs': APP, ...files }, ['app.cjs'], cli);
  return {
    ...made,
    plan: (PLAN, flags, env) => made.check(flags, { PLAN, ...env }),
    async update(PLAN) {
      const { code, stderr } = await made.check(['--update'], { PLAN });
      assert.equal(code, 0, stderr);
      return made.read();
    },
  };
}
