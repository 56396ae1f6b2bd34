// Where in the app's own code something happened.

import { findSourceMap } from 'node:module';
import { relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { callSites } from '../support/call-sites.js';
import { copyText } from '../support/text.js';
import type { Place } from './json.js';

const MAX_TEXT_BYTES = 300;
/** Prisma copies its runtime into the app's own folders. */
const IN_A_PACKAGE = /[\\/](?:node_modules[\\/]|runtime[\\/](?:client|library|binary)\.m?js$)/;
const FRAME = /^ +at (?:async )?(?:(.*?) \()?(.*?):(\d+):\d+\)?$/gm;

let ownFiles: string | undefined;

/** The start of the paths of reqstats' own files. In an app's bundle, that is the bundle. */
function ours(): string {
  const [site] = ownFiles === undefined ? callSites() : [];
  if (site) ownFiles = sourceOf(site).path.replace(/(?<=[\\/]dist[\\/])(?:esm|cjs)[\\/].*/, '');
  return ownFiles ?? '';
}

function pathOf(url: string): string {
  try {
    return url.startsWith('file:') ? fileURLToPath(url) : url;
  } catch {
    return url;
  }
}

interface Source {
  path: string;
  line: number;
}

/** Through a source map, if Node has one. Lines and columns count from 1. */
export function sourceAt(url: string, line: number, column: number): Source {
  // A package's own map would hide that the file is a package's.
  const entry =
    url && !IN_A_PACKAGE.test(url) && findSourceMap(url)?.findEntry(line - 1, column - 1);
  if (!entry || !('originalSource' in entry)) return { path: pathOf(url), line };
  // Node leaves the sources of an index map, such as Turbopack's, relative.
  const { href } = new URL(entry.originalSource, pathToFileURL(pathOf(url)));
  return { path: pathOf(href), line: entry.originalLine + 1 };
}

function sourceOf(site: NodeJS.CallSite): Source {
  return sourceAt(site.getFileName() ?? '', site.getLineNumber() ?? 1, site.getColumnNumber() ?? 1);
}

export function isOurs(path: string): boolean {
  return path.startsWith(ours());
}

export function isTheApps(path: string): boolean {
  return (
    /[\\/]/.test(path) && !/^(?:node|wasm):/.test(path) && !IN_A_PACKAGE.test(path) && !isOurs(path)
  );
}

/** With the file as the user would type it: below the working folder, or in its package. */
export function placeOf(name: string | null | undefined, { path, line }: Source): Place {
  const file =
    /^.*[\\/]node_modules[\\/](.*)/.exec(path)?.[1] ??
    (path.startsWith(process.cwd()) ? relative('.', path) : path);
  return {
    name: copyText(name || '(anonymous)', MAX_TEXT_BYTES),
    file: copyText(file, MAX_TEXT_BYTES),
    line,
  };
}

/** Returns the innermost of the app's functions among these. */
export function appPlaceOf(sites: readonly NodeJS.CallSite[]): Place | undefined {
  for (const site of sites) {
    const source = sourceOf(site);
    if (isTheApps(source.path)) return placeOf(site.getFunctionName(), source);
  }
  return undefined;
}

/** Says whether this is the frame in which reqstats runs a client's callback. */
export function isCallBack(site: NodeJS.CallSite): boolean {
  return site.getFunctionName() === 'callBack' && isOurs(sourceOf(site).path);
}

/** The same of an error's stack, which Node has mapped already. */
export function throwerInApp(stack = ''): Place | undefined {
  for (const [, name, url = '', line] of stack.matchAll(FRAME)) {
    const path = pathOf(url);
    if (isTheApps(path)) return placeOf(name, { path, line: Number(line) });
  }
  return undefined;
}
