// Packages that have a hand in how a process ends.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { assertSameEnding, generateApps } from '../support/generated-apps.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { DURATION, startStoppable } from '../support/stopping.js';

const { resolve } = createRequire(import.meta.url);

for (const app of generateApps(8))
  test(`tsx: ${JSON.stringify(app)}`, { timeout: 30_000 }, (t) =>
    assertSameEnding(t, app, [resolve('tsx/cli')]),
  );

const ON_EXIT = `const leave = () => require(${JSON.stringify(resolve('signal-exit'))}).onExit((code, signal) => say([code, signal].join()));`;
for (const [name, source] of Object.entries({
  'from the start': 'leave(); serve();',
  'from the second request':
    "serve(); let seen = 0; server.on('request', () => ++seen === 2 && leave());",
  'until the second request':
    "const stop = leave(); serve(); let seen = 0; server.on('request', () => ++seen === 2 && stop());",
}))
  for (const end of ['SIGTERM', 'process.exit(3)', 'server.close()'])
    test(`signal-exit listens ${name}, and ${end} ends the app`, async (t) => {
      const receiver = await otlpReceiver(t);
      const endings = [];
      for (const how of ['without reqstats', 'the preload']) {
        const app = await startStoppable(
          t,
          how,
          `${ON_EXIT} end = () => ${end}; ${source}`,
          `otlp:${receiver.url}`,
        );
        await app.requests(end === 'SIGTERM' ? 3 : 2);
        if (end === 'SIGTERM') app.child.kill();
        else await app.begin('/end');
        endings.push(await app.ending());
      }
      assert.deepEqual([endings[1], receiver.total(DURATION)], [endings[0], 3]);
    });
