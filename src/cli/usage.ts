export class UsageError extends Error {}

export const USAGES = {
  run: 'reqstats run [--sink URL] [--report FILE] -- <command> [arguments]',
  check:
    'reqstats check [--update] [--baseline FILE] [--repeats N] [--report FILE] -- <command> [arguments]',
};

/** Splits the words after `run` or `check` into the flags that its usage names, and the command. */
export function readFlags(
  name: keyof typeof USAGES,
  words: string[],
): { flags: Record<string, string | undefined>; command: string[] } {
  const usage = USAGES[name];
  const flags: Record<string, string> = {};
  const rest = [...words];
  const wrong = (): UsageError => new UsageError(`Usage: ${usage}.`);
  while (rest[0]?.startsWith('-')) {
    const word = rest.shift() as string;
    if (word === '--') break;
    const [, flag = '', given] = /^--(\w+)(?:=(.*))?$/s.exec(word) ?? [];
    if (usage.includes(`[--${flag} `)) flags[flag] = given ?? rest.shift() ?? '';
    else if (usage.includes(`[--${flag}]`) && given === undefined) flags[flag] = 'true';
    else throw wrong();
  }
  if (!rest[0] || rest[0].startsWith('-') || Object.values(flags).includes('--')) throw wrong();
  return { flags, command: rest };
}
