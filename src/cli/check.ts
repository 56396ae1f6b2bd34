import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Baseline, DEFAULT_BASELINE, readBaseline, writeBaseline } from '../check/baseline.js';
import { conclude, type Settings } from '../check/conclusion.js';
import { gather } from '../check/gather.js';
import { FOLDER_VARIABLE } from '../check/journal.js';
import { harmless } from '../check/report.js';
import { Tally } from '../check/tally.js';
import { atExit } from '../metrics/exit/tasks.js';
import { quote, thrownText } from '../support/text.js';
import { launch } from './launch.js';
import { checkWritable, writeReport } from './report-file.js';
import { type Flags, readFlags, UsageError } from './usage.js';

const DEFAULT_REPEATS = 3;

/** `reqstats check`. It runs a test suite, and then judges the requests that the suite made. */
export function check(words: string[]): void {
  const { flags, command } = readFlags('check', words);
  const { report, repeats = String(DEFAULT_REPEATS) } = flags;
  if (!/^\d+$/.test(repeats) || Number(repeats) < 2)
    throw new UsageError(`--repeats must be a whole number from 2, not ${quote(repeats)}.`);
  const settings = settingsOf(flags);
  if (report !== undefined) checkWritable('--report', report);
  let folder = '';
  launch(command, {
    preload: 'dist/cjs/check/preload.js',
    prepare(): NodeJS.ProcessEnv {
      folder = mkdtempSync(join(tmpdir(), 'reqstats-check-'));
      atExit(folder, { start: () => () => rmSync(folder, { recursive: true, force: true }) });
      return { [FOLDER_VARIABLE]: folder };
    },
    async finish(): Promise<void> {
      const tally = new Tally(Number(repeats));
      const inspector =
        report === undefined
          ? undefined
          : (await import('../inspector/preloaded/index.js')).replayInspector();
      try {
        const notes = await gather(folder, tally, inspector);
        if (report !== undefined) await writeReport(report, inspector);
        finishWith(tally, notes, settings);
      } catch (cause) {
        say([`reqstats check could not finish: ${thrownText(cause, 'message')}`]);
        process.exitCode ||= 2;
      }
    },
  });
}

/** A baseline that cannot be used shows before the suite runs. */
function settingsOf({ baseline: given, update }: Flags<'check'>): Settings {
  const [file, isUpdate] = [given ?? DEFAULT_BASELINE, update !== undefined];
  let baseline: Baseline | undefined;
  try {
    baseline = readBaseline(file);
  } catch (cause) {
    throw new UsageError(`${quote(file)} cannot be read: ${thrownText(cause, 'message')}.`);
  }
  if (isUpdate) checkWritable('--update', file);
  else if (given !== undefined && !baseline)
    throw new UsageError(`${quote(file)} does not exist. Add --update to write it.`);
  return { file, baseline, isUpdate };
}

function finishWith(tally: Tally, notes: string[], settings: Settings): void {
  const commandCode = Number(process.exitCode ?? 0);
  const { code, lines, annotations, updated } = conclude(tally, notes, {
    ...settings,
    commandCode,
  });
  if (updated) writeBaseline(settings.file, updated);
  process.exitCode = code;
  if (process.env.GITHUB_ACTIONS) for (const line of annotations) console.log('%s', line);
  say(lines);
}

function say(lines: string[]): void {
  console.error('%s', lines.map(harmless).join('\n'));
}
