import { copyText } from '../../support/text.js';
import { UNKNOWN_MOUNT } from '../http/route.js';

type Matcher = (
  path: string,
) => false | { path: string; params: Record<string, string | string[]> };

/** A mount path as each version of Express keeps it. */
export interface MountLayer {
  /** Express 4. */
  regexp?: RegExp & { fast_slash?: boolean };
  keys?: { name: string | number }[];
  /** Express 5. */
  matchers?: Matcher[];
  slash?: boolean;
  /** Express 5, from router 2.3 on. */
  rawPath?: unknown;
}

interface MountMatch {
  /** How much of the path the mount takes. */
  length: number;
  template: string;
}

const PATHLESS: MountMatch = { length: 0, template: '' };

export function isPathless(layer: MountLayer): boolean {
  return Boolean(layer.slash || layer.regexp?.fast_slash);
}

/** Matches a layer's mount path against the start of `path`, leaving the layer untouched. */
export function matchMount(layer: MountLayer, path: string): MountMatch | undefined {
  if (isPathless(layer)) return PATHLESS;
  if (layer.regexp) {
    for (const { regexp, template } of decompile(layer, layer.regexp)) {
      const match = regexp.exec(path);
      if (match) return { length: match[0].length, template };
    }
  }
  for (const [i, matcher] of layer.matchers?.entries() ?? []) {
    const match = tryMatch(matcher, path);
    if (!match) continue;
    const declared = Array.isArray(layer.rawPath) ? layer.rawPath[i] : layer.rawPath;
    const template = declared ?? probe(matcher, match.path);
    const text = typeof template === 'string' ? template.replace(/(?<!\/)\/+$/, '') : UNKNOWN_MOUNT;
    return { length: match.path.length, template: text };
  }
  return undefined;
}

/** The path of each mount that has no parameters, once a request has shown it. */
const plainPaths = new WeakMap<MountLayer, string>();

/** The template of a mount that takes all of `path`. */
export function templateOfWhole(layer: MountLayer, path: string): string | undefined {
  const known = plainPaths.get(layer);
  if (known === path) return known;
  // Express leaves a last slash out of `baseUrl`, and at the root that is all that a wildcard took.
  const match = matchMount(layer, path || '/');
  if (!match || (path !== '' && match.length !== path.length)) return undefined;
  if (match.template === path) plainPaths.set(layer, copyText(path, path.length * 3));
  return match.template;
}

/** A path that the request never had to pass may fail to decode there. */
export function tryMatch(matcher: Matcher, path: string): ReturnType<Matcher> {
  try {
    return matcher(path);
  } catch {
    return false;
  }
}

/** How Express 4 ends the expression of a path that was declared as a string. */
const STRING_END = '\\/?(?=\\/|$)';
const nested = (inner: string): string => String.raw`\((?:[^()\\]|\\.${inner})*\)`;
const GROUP = nested(`|${nested(`|${nested('')}`)}`);
const PARAMETER = new RegExp(String.raw`\(\?:((?:\\[./])*)${GROUP}\)(\??)|\(\.\*\)`, 'g');
const decompiled = new WeakMap<RegExp, { regexp: RegExp; template: string }[]>();

/** Express 4 keeps only the compiled expression, so the template is read back from its source. */
function decompile(layer: MountLayer, whole: RegExp): { regexp: RegExp; template: string }[] {
  const known = decompiled.get(whole);
  if (known) return known;
  const names = (layer.keys ?? []).map(({ name }) => name);
  // Older releases of Express 4 put a group around a list of paths.
  const isGrouped = whole.source.startsWith('(?:^') && whole.source.endsWith(`${STRING_END})`);
  const list = isGrouped ? whole.source.slice('(?:'.length, -1) : whole.source;
  const aliases = list.split(/(?<=\(\?=\\\/\|\$\))\|/).map((source) => {
    const regexp = new RegExp(source, whole.flags.replace(/[gy]/g, ''));
    const body = source.slice(1, -STRING_END.length);
    const isPlain =
      source.startsWith('^') &&
      source.endsWith(STRING_END) &&
      !/[\\()[\]{}|?*+^$.]/.test(body.replace(PARAMETER, '').replace(/\\\W/g, ''));
    const template = body
      .replace(PARAMETER, (_, lead?: string, optional?: string) => {
        const name = names.shift();
        return lead === undefined ? '*' : `${lead}:${name}${optional}`;
      })
      .replace(/\\(\W)/g, '$1');
    return { regexp, template: isPlain ? template : UNKNOWN_MOUNT };
  });
  // A group that is no parameter shifts the names, so none of them can be trusted.
  if (names.length > 0) for (const alias of aliases) alias.template = UNKNOWN_MOUNT;
  decompiled.set(whole, aliases);
  return aliases;
}

const MAX_PROBES = 16;

/**
 * Router 2.2 keeps only a matching function. Each parameter is found by putting a marker in its
 * place and seeing the marker come back; what remains is declared text, in unknown letter case.
 */
function probe(matcher: Matcher, matched: string): string | undefined {
  if (matcher.name === 'regexpMatcher') return undefined;
  let text = matched.replaceAll('%', '_');
  const paramsOf = (path: string): Record<string, string | string[]> | undefined => {
    const match = matcher(path);
    return match && match.path === path ? match.params : undefined;
  };
  if (paramsOf(text.toLowerCase())) text = text.toLowerCase();
  const params = paramsOf(text);
  if (!params) return undefined;
  const declared: string[] = [];
  for (const [name, found] of Object.entries(params)) {
    const value = [found].flat().join('/');
    const marker = `\0${declared.length}\0`;
    const marked = (at: number): string =>
      text.slice(0, at) + marker + text.slice(at + value.length);
    let at = text.indexOf(value);
    for (let probes = 0; at >= 0 && String(paramsOf(marked(at))?.[name]) !== marker; probes++) {
      at = probes < MAX_PROBES ? text.indexOf(value, at + 1) : -1;
    }
    if (at < 0) return undefined;
    text = marked(at);
    declared.push(`${Array.isArray(found) ? '*' : ':'}${name}`);
  }
  return text.replace(/\0(\d+)\0/g, (_, i: string) => declared[Number(i)] as string);
}
