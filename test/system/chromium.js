import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { chromium } from 'playwright-core';
import { program } from '../support/programs.js';

export function launchChromium() {
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
  ];
  return chromium.launch({ executablePath: program('chromium'), args });
}

/** Any console error, and any request to another origin, fails the test. */
export async function openPage(browser, link, options) {
  const page = await browser.newPage(options);
  const faults = [];
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'request',
    (request) =>
      new URL(request.url()).origin !== new URL(link).origin && faults.push(request.url()),
  );
  await page.goto(link);
  return { page, finish: () => page.close().then(() => assert.deepEqual(faults, [])) };
}

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');

/** Returns what axe finds serious, and what scrolls sideways. */
export async function faultsOfAccess(page) {
  if (await page.evaluate(() => !window.axe)) await page.evaluate(AXE);
  return page.evaluate(async () => {
    const { violations } = await window.axe.run({ resultTypes: ['violations'] });
    const wide = [...document.querySelectorAll('html, .card')].filter(
      (each) => each.scrollWidth > each.clientWidth,
    );
    return [
      ...violations
        .filter(({ impact }) => /serious|critical/.test(impact))
        .map(({ id, nodes }) => `${id} ${nodes[0].html}`),
      ...wide.map(({ tagName }) => `${tagName} scrolls sideways`),
    ];
  });
}
