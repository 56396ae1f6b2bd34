// An app whose handlers run the steps that each request names, so that a suite is one line of text.
const { createServer } = require('node:http');
const { once } = require('node:events');

const library = process.env.LIBRARY ?? 'reqstats';
const stats = require(library);
const { startCall } = require(`${library}/clients`);

const ids = (count) => Array.from({ length: count }, (_, i) => i);
let settings;
let upstream;
let afterResponse;

async function query(statement, error) {
  const call = startCall({ system: 'postgresql', statement }); // wrapper
  await new Promise(setImmediate);
  call.finish(error);
}
const get = (path) =>
  fetch(`http://127.0.0.1:${upstream.address().port}${path}`).then((res) => res.text());

const STEPS = {
  user: () => query(`SELECT * FROM users WHERE id = ${Math.random()}`),
  async loop(count) {
    for (const id of ids(count)) await query(`SELECT * FROM products WHERE id = ${id}`); // loop
  },
  together: (count) => Promise.all(ids(count).map((id) => get(`/prices/${id}`))), // together
  async threeLines() {
    await query('SELECT * FROM rates WHERE id = 1');
    await query('SELECT * FROM rates WHERE id = 2');
    await query('SELECT * FROM rates WHERE id = 3');
  },
  twice: () => STEPS.user().then(() => STEPS.user()),
  batch: () => query('SELECT * FROM products WHERE id IN (1, 2)'),
  audit: () => query('INSERT INTO audit VALUES (1)'), // audit
  hostile: () => query('SELECT a FROM "\u001b[2J ##[error] 100%, a:b"'),
  cached: () => (settings ??= query('SELECT * FROM settings')),
  uncached: () => query('SELECT * FROM settings'),
  async retries(count) {
    for (const i of ids(count))
      await query('UPDATE stock SET n = 1', i < count - 1 ? new Error('busy') : undefined);
  },
  async pages(count) {
    for (const i of ids(count)) await query(`SELECT * FROM log LIMIT 10 OFFSET ${i}`);
  },
  async connect(count) {
    for (const _ of ids(count))
      for (const sql of [
        "SET TIME ZONE 'UTC'",
        'select version()',
        'SELECT oid FROM pg_catalog.pg_type',
      ])
        await query(sql);
  },
  later(_, res) {
    afterResponse = once(res, 'close').then(() => STEPS.loop(5));
  },
  deferred() {
    afterResponse = new Promise((resolve) => setTimeout(() => resolve(STEPS.loop(5)), 1));
  },
  hang: () => STEPS.loop(5).then(() => process.kill(process.pid, 'SIGKILL')),
};

async function run(steps, res) {
  for (const [name, count] of steps
    .split(',')
    .filter(Boolean)
    .map((step) => step.split(':')))
    await STEPS[name](Number(count), res);
}

/** In `a=user,loop:3 job=audit`, a request for /a makes one query and a loop of three, and then a job runs. */
exports.runPlan = async (plan) => {
  settings = undefined;
  const app = require('express')();
  for (const name of ['a', 'b', 'c'])
    app.get(`/${name}`, (req, res) => run(req.query.do ?? '', res).then(() => res.end()));
  upstream = createServer((_req, res) => res.end()).listen(0, '127.0.0.1');
  const server = app.listen(0, '127.0.0.1');
  await Promise.all([server, upstream].map((each) => once(each, 'listening')));
  await run('loop:5');
  for (const [name, steps = ''] of plan
    .split(' ')
    .filter(Boolean)
    .map((each) => each.split('='))) {
    if (name === 'job') await stats.track({ write() {} }, 'nightly', () => run(steps));
    else
      await (await fetch(`http://127.0.0.1:${server.address().port}/${name}?do=${steps}`)).text();
  }
  await afterResponse;
  for (const each of [server, upstream]) each.close().closeAllConnections();
};

if (require.main === module)
  exports.runPlan(process.env.PLAN).then(() => {
    console.log('done');
    process.exitCode = Number(process.env.CODE ?? 0);
  });
