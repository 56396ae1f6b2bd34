// `run` and `check` start their command in this way, so that it runs and ends as it would without them.

import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runExitTasks } from '../metrics/exit/tasks.js';
import { carrying } from '../support/carried.js';
import { quote } from '../support/text.js';
import { inheritedDescriptors } from './descriptors.js';
import { relaySignals } from './relay-signals.js';
import { UsageError } from './usage.js';
import { throughCmd } from './windows.js';

const PACKAGE = fileURLToPath(new URL('../../..', import.meta.url));
/** systemd names the process that may use its sockets, and only a shell can know its own id in time. */
const WITH_OWN_PID = ['-c', 'LISTEN_PID=$$ exec "$@"', 'sh'];

interface Launch {
  /** This file of the package is loaded into every Node process of the command. */
  preload: string;
  isUncached?: boolean;
  /** Opens what the command needs, and returns its further variables. */
  prepare(): NodeJS.ProcessEnv | Promise<NodeJS.ProcessEnv>;
  /** Runs once the command has ended, whose exit code this process has by then. */
  finish(): Promise<void>;
}

export async function launch(
  [command = '', ...args]: string[],
  { preload, isUncached, prepare, finish }: Launch,
): Promise<void> {
  const { NODE_OPTIONS = '' } = process.env;
  const file = resolve(PACKAGE, preload);
  checkPermission([...NODE_OPTIONS.split(/\s+/), ...args], file);
  const inherited = inheritedDescriptors();
  const variables = await prepare();
  const env = {
    ...process.env,
    ...variables,
    // A task runner must not answer from its cache, which has seen none of this.
    ...(isUncached && { TURBO_FORCE: 'true', NX_SKIP_NX_CACHE: 'true' }),
    NODE_OPTIONS: [
      carrying(variables),
      NODE_OPTIONS,
      `--require "${file.replace(/["\\]/g, '\\$&')}"`,
    ]
      .filter(Boolean)
      .join(' '),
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
    await finish();
    if (!signal) return;
    runExitTasks();
    process.removeAllListeners(signal).kill(process.pid, signal);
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
  const ofCmd = throughCmd(command, args);
  if (ofCmd)
    child = spawn(env.ComSpec ?? 'cmd.exe', ofCmd, { ...options, windowsVerbatimArguments: true });
  else if (env.LISTEN_PID === String(process.pid))
    child = spawn('sh', [...WITH_OWN_PID, command, ...args], options);
  else child = spawn(command, args, options);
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
function checkPermission(flags: string[], preload: string): void {
  if (!flags.some((flag) => /^--(?:experimental-)?permission$/.test(flag))) return;
  const readable = flags
    .flatMap((flag, i) =>
      flags[i - 1] === '--allow-fs-read' ? flag : (/^--allow-fs-read=(.*)/.exec(flag)?.[1] ?? []),
    )
    .flatMap((paths) => paths.replaceAll('"', '').split(','));
  if (
    readable.some((path) => path === '*' || preload.startsWith(resolve(path.replace(/\*.*/, ''))))
  )
    return;
  throw new UsageError(
    `Node's permission model does not let the app read reqstats. Add --allow-fs-read=${PACKAGE}* to its flags.`,
  );
}
