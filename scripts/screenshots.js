// Runs the demo and photographs the inspector. With no argument it makes the README's picture;
// with a folder, it puts every view there, light and dark.
import { join } from 'node:path';
import { freePort, send, sleep, startNode } from '../test/support/common.js';
import { launchChromium } from '../test/support/programs.js';

const [folder] = process.argv.slice(2);
const untilExit = { after: (cleanUp) => process.once('exit', cleanUp) };
const demo = startNode(untilExit, ['examples/demo.js'], {
  env: { PORT: await freePort(), OTEL_SERVICE_NAME: 'shop' },
});
const [link] = await demo.printed(/http:\S+token=\S+/);
const browser = await launchChromium();
const page = await browser.newPage({
  viewport: { width: 1200, height: 420 },
  deviceScaleFactor: folder ? 1 : 1.5,
});
await page.goto(link);
// Long enough for the plots to show something.
await sleep(folder ? 25_000 : 240_000);

async function shoot(name, hash) {
  if (hash) await page.goto(new URL(hash, page.url()).href);
  await sleep(400);
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    await page.screenshot({
      path: join(folder, `${name}-${colorScheme}.png`),
      fullPage: name !== 'requests',
    });
  }
}

if (folder) {
  await shoot('routes');
  for (const [name, title] of [
    ['slow', 'GET /api/reports/sales'],
    ['repeats', 'GET /api/orders'],
  ]) {
    await shoot(`route-${name}`, `#/route/${encodeURIComponent(title)}`);
    await shoot(`request-${name}`, await page.locator('tbody a').first().getAttribute('href'));
  }
  await shoot('requests', '#/requests');
  await shoot('process', '#/process');
  const traffic = setInterval(() => send(new URL('/api/reports/sales', link)), 80);
  await sleep(1000);
  await shoot('running', '#/running');
  clearInterval(traffic);
} else {
  await page.screenshot({ path: 'docs/inspector.png', fullPage: true });
}
await browser.close();
process.exit();
