// `APPS=500 SEED=1 npm test -- generated-endings` searches wider than this sample.
import { test } from 'node:test';
import { assertSameEnding, generateApps } from '../support/generated-apps.js';

for (const app of generateApps(16))
  test(JSON.stringify(app), { timeout: 30_000 }, (t) => assertSameEnding(t, app));
