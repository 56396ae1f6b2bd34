import type { Place } from '../place.js';
import type { AppFrame } from './places.js';
import { sourceTextOf } from './source-text.js';

const MAX_SITES = 50_000;
/** A place has up to this many of its callers. A query often passes a wrapper, a repository and a service. */
const SHOWN_CALLERS = 3;

let outermost = new Map<AppFrame, Site>();
let count = 0;

/** A chain of the app's frames. Equal chains are one object, so a helper does not merge its callers. */
export class Site {
  readonly id = ++count;
  readonly depth: number;
  private callees: Map<AppFrame, Site> | undefined;
  private shown: Place | undefined;

  private constructor(
    readonly frame: AppFrame,
    readonly caller: Site | undefined,
  ) {
    this.depth = (caller?.depth ?? 0) + 1;
  }

  static of(frame: AppFrame, caller: Site | undefined): Site {
    if (caller) caller.callees ??= new Map();
    const known = caller?.callees ?? outermost;
    const site = known.get(frame) ?? new Site(frame, caller);
    known.set(frame, site);
    if (site.id === count && count % MAX_SITES === 0) outermost = new Map();
    return site;
  }

  /** Innermost first. */
  get chain(): Site[] {
    return [this, ...(this.caller?.chain ?? [])];
  }

  get place(): Place {
    const places = (): Place[] =>
      this.chain.slice(0, 1 + SHOWN_CALLERS).map(({ frame }) => frame.place);
    this.shown ??= places().reduceRight((caller, place) => ({ ...place, caller }));
    return this.shown;
  }

  get isIgnored(): boolean {
    return this.chain.some(({ frame }) => sourceTextOf(frame.path).ignored.has(frame.place.line));
  }

  /** Says whether one of the chain's files has this word, as it would have a fixed step of a path. */
  isWritten(word: string): boolean {
    return this.chain.some(({ frame }) => sourceTextOf(frame.path).words.has(word));
  }
}
