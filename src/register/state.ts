import type { Server } from 'node:net';
import { blindSpots } from '../support/blind-spots.js';

/** What an adapter's `metrics()` returns. */
export type Recorder = (...args: unknown[]) => unknown;
export type Adapter = 'express' | 'koa' | 'fastify' | 'http';

/** The names of the packages that have been seen. */
export const found = {
  names: new Set<string>(),
  /** These are loaded, while another framework has the server. */
  idle: new Set<string>(),
  isKoaBundled: false,
  onNew(_name: string): void {},
  add(name: string): void {
    if (found.names.has(name)) return;
    found.names.add(name);
    found.onNew(name);
  },
};

/** The preload and `reqstats check` watch the same things, and differ in this. */
interface Recording {
  /** This is missing until the process records. */
  by?: (adapter: Adapter) => Recorder;
  /** A server listens, or has a request. The adapter is the one that must go in front of it. */
  start?(adapter: Adapter | undefined): void;
  /** Records a job. It is missing until the process records. */
  track?(name: string, work: () => unknown, queuedAt: number | undefined): unknown;
  /** Records a request that reaches its app with no server. Only the check has this. */
  pastHttp?(titleOf: () => string, work: () => unknown): unknown;
  clientOptions?: object;
  say(text: string): void;
}

export const recording: Recording = { say: (text) => console.error('%s', `reqstats: ${text}`) };

/** Says once that a package or client is not recorded. */
export function miss(text: string): void {
  if (!blindSpots.has(text)) recording.say(text);
  blindSpots.add(text);
}

/** The servers of a sink's pages, as they begin to listen while it is being made. */
export const opening: { pages?: Server[] | undefined } = {};
