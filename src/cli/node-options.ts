// A script or `.npmrc` that sets NODE_OPTIONS takes the preload out of it.

import { existsSync, readFileSync } from 'node:fs';
import { manifestIn } from '../support/dependencies.js';
import { quote } from '../support/text.js';

const REPLACES = /\bNODE_OPTIONS=(?!(?:"[^"]*|\S*)(?:\$\{?|%)NODE_OPTIONS)/;
const RUNNER = /\b(?:npm|pnpm|yarn|bun|turbo|run-[sp]|npm-run-all)\b/;

/** Returns a sentence on what in this command would keep the preload from the app, if anything would. */
export function replacerOfOptions(command: string[]): string | undefined {
  const line = command.join(' ');
  const reached = new Map([['the command', line]]);
  const { scripts = {} } = manifestIn('.');
  for (const text of reached.values())
    for (const word of RUNNER.test(text) ? text.split(/[\s&;|"']+/) : [])
      if (Object.hasOwn(scripts, word))
        reached.set(`the script ${quote(word)}`, String(scripts[word]));
  const [name] = [...reached].find(([, text]) => REPLACES.test(text)) ?? [];
  if (name)
    return `${name} sets NODE_OPTIONS, which takes reqstats out of it. Write NODE_OPTIONS="$NODE_OPTIONS …" there.`;
  const npmrc =
    /\b(?:p?npm|npx)\b/.test(line) && existsSync('.npmrc') ? readFileSync('.npmrc', 'utf8') : '';
  return /^\s*node-options\s*=(?!.*\$\{NODE_OPTIONS)/m.test(npmrc)
    ? 'node-options in .npmrc takes reqstats out of NODE_OPTIONS. Set those options in the environment, or start the command without npm.'
    : undefined;
}
