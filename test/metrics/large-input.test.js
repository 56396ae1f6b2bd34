// Each input here is so large that work which grew with its square would take many minutes. `npm run bench --
// input` has the figures.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runScript, startNode } from '../support/common.js';

const SIZE = 1_000_000;
const PATIENCE = { timeout: 30_000, killSignal: 'SIGKILL' };

for (const [what, config] of Object.entries({
  letters: "'a'.repeat(n)",
  'the start of a secret': "'key'.repeat(n)",
  commas: "'a' + ','.repeat(n) + '!'",
  quotes: `'a' + '"'.repeat(n) + '!'`,
  'open lists': "'log:?include' + '=['.repeat(n)",
  digits: "'log:?slowerThanMs=' + '0'.repeat(n) + '!'",
  'open variables': "'prometheus:?token=' + '${'.repeat(n) + '&x'",
})) {
  test(`a config of ${what} is refused`, async (t) => {
    const source = `import { createSink } from 'reqstats/sinks';
      const n = ${SIZE};
      try { createSink(${config}); } catch (error) { console.log(error.code); }`;
    assert.equal((await runScript(t, source, PATIENCE)).stdout, 'INVALID_CONFIG\n');
  });
}

test('METRICS_OPTIONS with many spaces is refused', async (t) => {
  const source = `process.env.METRICS_OPTIONS = 'labels=a' + ' '.repeat(${SIZE}) + 'b';
    require('node:http').createServer(() => {}).listen(0, '127.0.0.1');`;
  const { stderr } = await startNode(t, ['-r', 'reqstats/register', '-e', source], PATIENCE).exited;
  assert.match(stderr, /labels must be pairs/);
});

test('statements of open brackets are read', async (t) => {
  const source = `import { track } from 'reqstats';
    import { startCall } from 'reqstats/clients';
    track({ write: ([{ timers }]) => void console.log(timers.length) }, 'job', () => {
      for (let i = 0; i < 400; i++)
        startCall({ system: 'sqlite', statement: i + '['.repeat(16_000) }).finish();
    });`;
  assert.equal((await runScript(t, source, PATIENCE)).stdout, '401\n');
});

test('100,000 calls that are open at once all arrive, in whatever order they end', async (t) => {
  const source = `import { close, track } from 'reqstats';
    import { startCall } from 'reqstats/clients';
    let count = 0;
    const sink = { write(records) { for (const { timers } of records) count += timers.length; } };
    for (const order of ['slice', 'reverse']) track(sink, 'job', () => {
      const calls = Array.from({ length: 100_000 }, () => startCall({ system: 'a' }));
      for (const call of calls[order]()) call.finish();
    });
    await close(sink, { timeoutMs: 20_000 });
    console.log(count);`;
  assert.deepEqual(await runScript(t, source, PATIENCE), {
    code: 0,
    stdout: '200002\n',
    stderr: '',
  });
});
