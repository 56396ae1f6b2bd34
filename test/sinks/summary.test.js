import assert from 'node:assert/strict';
import { Writable } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { close, track } from 'reqstats';
import { summary } from 'reqstats/sinks';
import { step } from '../support/clock.js';
import { collectErrors, runScript, until } from '../support/common.js';
import { RECORD } from '../support/stored-record.js';

function terminal() {
  const stream = new Writable({
    write(chunk, _, done) {
      stream.text += chunk;
      done();
    },
  });
  return Object.assign(stream, { text: '' });
}

const cellsOf = (text, name) =>
  text
    .split('\n')
    .find((line) => line.startsWith(name))
    .slice(name.length)
    .trim()
    .split(/ {2,}| (?=\d)/);

test('shows each route with its timer tree, then counters, gauges and observations', async () => {
  const stream = terminal();
  const sink = summary({ stream });
  sink.write(Array.from({ length: 100 }, (_, i) => ({ ...RECORD, id: `${i}`, durationMs: i + 1 })));
  await close(sink);
  const [count, total, self, mean, ...quantiles] = cellsOf(stream.text, 'GET /users/:id');
  assert.deepEqual([count, total, self, mean], ['100', '5.05 s', '200 ms', '50.5 ms']);
  for (const [i, exact] of [50, 95, 99].entries())
    assert.ok(Math.abs(Number.parseFloat(quantiles[i]) / exact - 1) < 0.026, quantiles[i]);
  assert.deepEqual(cellsOf(stream.text, '  db').slice(0, 4), [
    '100',
    '1.00 s',
    '700 ms',
    '10.0 ms',
  ]);
  assert.deepEqual(cellsOf(stream.text, '    parse').slice(0, 2), ['100', '300 ms']);
  assert.match(stream.text, /^views {2}plan=pro +200\n.*^level +-1.5\n.*^rows +100 × 7$/ms);
});

test('prints at each interval in which something happened', async () => {
  const stream = terminal();
  const sink = summary({ stream });
  const counts = () => stream.text.match(/(?<=^job job +)\d+/gm) ?? [];
  for (const total of [1, 2, 3]) {
    track(sink, 'job', () => {});
    await nextTurn();
    await step(10_000);
    await until(() => counts().length === total);
    await step(30_000);
  }
  await close(sink);
  assert.deepEqual(counts(), ['1', '2', '3']);
});

test('stays within 100 columns and its bounds, and an escape stays text', async () => {
  const stream = terminal();
  const { onError, codes } = collectErrors();
  const sink = summary({ stream });
  for (let i = 0; i < 600; i++)
    track(
      sink,
      `\x1b[2J${i}${'r'.repeat(i % 200)}`,
      (bag) => bag.increment('n', { v: '\x1b]0;x\x07' }),
      { onError },
    );
  await close(sink);
  assert.ok(
    stream.text.split('\n').every(({ length }) => length <= 100) && !stream.text.includes('\x1b'),
  );
  assert.deepEqual(
    [cellsOf(stream.text, '(other)')[0], cellsOf(stream.text, 'n  (580 more series)'), codes()],
    ['100', ['580'], ['LIMIT_EXCEEDED']],
  );
});

test('has colour only on a terminal, and not under NO_COLOR', async (t) => {
  const hasColour = async (isTTY, env) => {
    const { stdout } = await runScript(
      t,
      `
      import { track } from 'reqstats';
      import { summary } from 'reqstats/sinks';
      process.stdout.isTTY = ${isTTY};
      track(summary(), 'job', () => {});`,
      {
        env: { TERM: 'xterm', NO_COLOR: undefined, FORCE_COLOR: undefined, CI: undefined, ...env },
      },
    );
    return stdout.includes('\x1b[1m');
  };
  assert.deepEqual(
    [await hasColour(true), await hasColour(false), await hasColour(true, { NO_COLOR: '1' })],
    [true, false, false],
  );
});
