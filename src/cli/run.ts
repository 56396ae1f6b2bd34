import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ADDRESS_VARIABLE, holdInspector } from '../inspector/preloaded/index.js';
import { quote } from '../support/text.js';
import { RUN_USAGE, UsageError } from './arguments.js';
import { inheritedDescriptors } from './descriptors.js';
import { relaySignals } from './relay-signals.js';
import { checkReportFile, writeReport } from './report-file.js';

const PACKAGE = fileURLToPath(new URL('../../..', import.meta.url));
const PRELOAD = resolve(PACKAGE, 'dist/cjs/register/index.js');
/** systemd names the process that may use its sockets, and only a shell can know its own id in time. */
const WITH_OWN_PID = ['-c', 'LISTEN_PID=$$ exec "$@"', 'sh'];

const FLAG = /^--(sink|report)(?:=(.*))?$/s;

/** `reqstats run`. This process ends as the command does. */
export function runWithPreload(words: string[]): void {
  const { sink, report, command, args } = parse(words);
  const { NODE_OPTIONS = '' } = process.env;
  checkPermission([...NODE_OPTIONS.split(/\s+/), ...args]);
  if (report !== undefined) checkReportFile(report);
  const inherited = inheritedDescriptors();
  const holder = holdInspector();
  const env = {
    ...process.env,
    ...(sink !== undefined && { METRICS_SINK: sink }),
    [ADDRESS_VARIABLE]: holder?.address,
    NODE_OPTIONS: `${NODE_OPTIONS} --require "${PRELOAD.replace(/["\\]/g, '\\$&')}"`.trim(),
  };
  let child: ChildProcess;
  try {
    child = start(command, args, env, inherited);
  } catch (error) {
    return explain(command, error as NodeJS.ErrnoException);
  }
  child.on('error', (error) => child.pid === undefined && explain(command, error));
  child.on('exit', async (code, signal) => {
    process.exitCode = code ?? 128 + constants.signals[signal as NodeJS.Signals];
    if (report !== undefined) await writeReport(report, holder);
    if (signal) process.removeAllListeners(signal).kill(process.pid, signal);
  });
}

/** Starts the command with all that this process was given: signals, descriptors and a channel to its parent. */
function start(
  command: string,
  args: string[],
  env: NodeJS.ProcessEnv,
  descriptors: ReturnType<typeof inheritedDescriptors>,
): ChildProcess {
  const channel = (process.channel as { fd?: number } | undefined)?.fd;
  const inherited = descriptors.filter(({ fd }) => fd !== channel);
  const given: Exclude<StdioOptions, string> = ['inherit', 'inherit', 'inherit'];
  for (const { fd } of inherited) given[fd] = fd;
  if (channel !== undefined) given[channel] = 'ipc';
  const options = { stdio: Array.from(given, (each) => each ?? 'ignore'), env };
  let child: ChildProcess | undefined;
  relaySignals(() => child);
  child =
    env.LISTEN_PID === String(process.pid)
      ? spawn('sh', [...WITH_OWN_PID, command, ...args], options)
      : spawn(command, args, options);
  for (const { release } of inherited) release();
  if (channel !== undefined) relayMessages(child);
  return child;
}

function relayMessages(child: ChildProcess): void {
  child.on('message', (message, handle) => process.send?.(message, handle, undefined, () => {}));
  process.on('message', (message, handle) =>
    child.send(message as object, handle as never, () => {}),
  );
  process.on('disconnect', () => child.connected && child.disconnect());
  child.on('disconnect', () => process.connected && process.disconnect());
}

function explain(command: string, { code }: NodeJS.ErrnoException): void {
  const hint = /\s/.test(command)
    ? ' Write the command and its arguments without quotes around them.'
    : '';
  console.error('%s', `reqstats: could not run ${quote(command)} (${code}).${hint}`);
  process.exitCode = code === 'ENOENT' || code === 'ENOTDIR' ? 127 : 126;
}

/** Under Node's permission model, an app that may not read the preload would crash as it starts. */
function checkPermission(flags: string[]): void {
  if (!flags.some((flag) => /^--(?:experimental-)?permission$/.test(flag))) return;
  const readable = flags
    .flatMap((flag, i) =>
      flags[i - 1] === '--allow-fs-read' ? flag : (/^--allow-fs-read=(.*)/.exec(flag)?.[1] ?? []),
    )
    .flatMap((paths) => paths.replaceAll('"', '').split(','));
  if (
    readable.some((path) => path === '*' || PRELOAD.startsWith(resolve(path.replace(/\*.*/, ''))))
  )
    return;
  throw new UsageError(
    `Node's permission model does not let the app read reqstats. Add --allow-fs-read=${PACKAGE}* to its flags.`,
  );
}

function parse(words: string[]): {
  sink?: string;
  report?: string;
  command: string;
  args: string[];
} {
  const options: Record<string, string> = {};
  const rest = [...words];
  for (let flag = FLAG.exec(rest[0] ?? ''); flag; flag = FLAG.exec(rest[0] ?? '')) {
    rest.shift();
    options[flag[1] as string] = flag[2] ?? rest.shift() ?? '';
  }
  if (rest[0] === '--') rest.shift();
  const [command, ...args] = rest;
  if (command && !command.startsWith('-') && !Object.values(options).includes('--'))
    return { ...options, command, args };
  throw new UsageError(`Usage: ${RUN_USAGE}.`);
}
