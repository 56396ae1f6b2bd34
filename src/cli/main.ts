#!/usr/bin/env node
import { printable, thrownText } from '../support/text.js';
import { UsageError } from './usage.js';

/** Each command loads only its own code, since `run` and `check` stand before somebody else's start. */
async function main(argv: string[]): Promise<void> {
  const [name, ...words] = argv;
  const wantsHelp = ['-h', '--help'].includes(words[0] ?? '');
  if (name === 'run' && !wantsHelp) (await import('./run.js')).run(words);
  else if (name === 'check' && !wantsHelp) (await import('./check.js')).check(words);
  else await (await import('./google.js')).callGoogle(argv);
}

main(process.argv.slice(2)).catch((error) => {
  const hint = error instanceof UsageError ? ' See "reqstats --help".' : '';
  console.error('%s', `reqstats: ${printable(thrownText(error, 'message') ?? '')}${hint}`);
  process.exitCode = 2;
});
