// On Windows, `npm` is the script `npm.cmd`, which only cmd.exe can start.

import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';

const SPECIAL = /[()[\]%!^"`<>&|;, *?]/g;

/** Returns the arguments with which cmd.exe runs the command, if that is such a script. */
export function throughCmd(command: string, args: string[]): string[] | undefined {
  if (process.platform !== 'win32') return undefined;
  const script = ['.', ...(process.env.PATH ?? '').split(delimiter)]
    .flatMap((folder) => ['.exe', '.cmd', '.bat', ''].map((end) => resolve(folder, command + end)))
    .find((file) => /\.(?:exe|cmd|bat)$/i.test(file) && existsSync(file));
  if (!script || /\.exe$/i.test(script)) return undefined;
  const escaped = (text: string): string => text.replace(SPECIAL, '^$&');
  // The script hands its arguments on, so cmd.exe reads them twice.
  const words = args.map((arg) => escaped(escaped(quoted(arg))));
  return ['/d', '/s', '/c', `"${[escaped(script), ...words].join(' ')}"`];
}

/** A program's own parser takes backslashes as escapes only before a quote. */
function quoted(arg: string): string {
  return `"${arg.replace(/(?<!\\)(\\*)("|$)/g, (_, slashes, end) => slashes + slashes + (end && '\\"'))}"`;
}
