// Turns a position in running code into one in its source.

import { findSourceMap, SourceMap } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { cached } from '../../support/cache.js';
import { node } from '../../support/node.js';

const MAX_MAP_BYTES = 20_000_000;
const MAX_MAPS = 100;
const MAP_COMMENT = '//# sourceMappingURL=';
export const FRAME = /^ +at (?:async )?(?:(.*?) \()?(.*?):(\d+):(\d+)\)?$/gm;

/** Lines and columns count from 1. */
export interface Source {
  path: string;
  line: number;
}

type LocatedMap = { map: SourceMap; url: URL };

const maps = new Map<string, LocatedMap | undefined>();
let looksFurther = false;

/** From now on, maps that Node has not loaded count too. Reading one is a pause, so only the commands ask for this. */
export function lookBeyondNode(): void {
  looksFurther = true;
}

export function pathOf(url: string): string {
  try {
    return url.startsWith('file:') ? fileURLToPath(url) : url;
  } catch {
    return url;
  }
}

export function sourceOfPosition(url: string, line: number, column: number): Source {
  const map = findSourceMap(url);
  const loaded = map && follow({ map, url: pathToFileURL(pathOf(url)) }, line, column);
  return loaded ?? sourceOnDisk(url, line, column);
}

/** Follows only a map that a compiler has left in or beside the file. */
export function sourceOnDisk(url: string, line: number, column: number): Source {
  const path = pathOf(url);
  const map = looksFurther ? mapOnDisk(path) : undefined;
  return (map && follow(map, line, column)) ?? { path, line };
}

export function sourceOfSite(site: NodeJS.CallSite, url: string): Source {
  const [line, column] = [site.getLineNumber() ?? 1, site.getColumnNumber() ?? 1];
  return (looksFurther && asPrinted(site, url, line)) || sourceOfPosition(url, line, column);
}

/** Jest, Vitest and ts-node keep their maps to themselves, and use them as they print a stack. */
function asPrinted(site: NodeJS.CallSite, url: string, line: number): Source | undefined {
  try {
    const [frame] = String(Error.prepareStackTrace?.(new Error(), [site])).matchAll(FRAME);
    const printed = frame && { path: pathOf(frame[2] ?? ''), line: Number(frame[3]) };
    return printed?.path === pathOf(url) && printed.line === line ? undefined : printed;
  } catch {
    return undefined;
  }
}

function follow({ map, url }: LocatedMap, line: number, column: number): Source | undefined {
  const origin = map.findOrigin(line, column);
  if (!('fileName' in origin)) return undefined;
  // Node leaves the sources of an index map, such as Turbopack's, relative.
  return { path: pathOf(new URL(origin.fileName, url).href), line: origin.lineNumber };
}

function mapOnDisk(path: string): LocatedMap | undefined {
  try {
    // A watcher rebuilds the file while the command goes on.
    const key = `${node.fsSync.statSync(path).mtimeMs} ${path}`;
    return cached(maps, key, MAX_MAPS, () => readMap(pathToFileURL(path)));
  } catch {
    return undefined;
  }
}

function readMap(file: URL): LocatedMap | undefined {
  const code = readSmall(file);
  const at = code.lastIndexOf(MAP_COMMENT);
  if (at < 0) return undefined;
  const target = new URL(code.slice(at + MAP_COMMENT.length).trim(), file);
  const isInline = target.protocol === 'data:';
  const text = isInline
    ? Buffer.from(target.href.split(',')[1] ?? '', 'base64')
    : readSmall(target);
  return { map: new SourceMap(JSON.parse(String(text))), url: isInline ? file : target };
}

function readSmall(file: URL): string {
  const { statSync, readFileSync } = node.fsSync;
  return statSync(file).size > MAX_MAP_BYTES ? '' : readFileSync(file, 'utf8');
}
