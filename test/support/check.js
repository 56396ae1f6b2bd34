import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startNode } from './common.js';
import { appFolder, CLI } from './preload.js';

export const BASELINE = 'reqstats.baseline.json';

/** A project with these files, whose test command is `node …args`. */
export function project(t, home, files, args, cli = CLI) {
  const cwd = appFolder(t, home, files);
  const path = (name) => join(cwd, name);
  const run = async (words, env) => {
    const { exited, child } = startNode(t, words, {
      cwd,
      env: { GITHUB_ACTIONS: undefined, ...env },
    });
    return { ...(await exited), signal: child.signalCode };
  };
  return {
    path,
    alone: (env) => run(args, env),
    check: (flags = [], env = {}, more = []) =>
      run([cli, 'check', ...flags, '--', process.execPath, ...args, ...more], env),
    read: (name = BASELINE) =>
      existsSync(path(name)) ? readFileSync(path(name), 'utf8') : undefined,
    write: (name, text) => writeFileSync(path(name), text),
    /** Returns `file:line` of the line that has this text. */
    lineOf: (name, text) =>
      `${name}:${files[name].split('\n').findIndex((line) => line.includes(text)) + 1}`,
  };
}
