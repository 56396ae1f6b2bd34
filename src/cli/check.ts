import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  type Baseline,
  DEFAULT_BASELINE,
  readBaseline,
  textOf,
  writeBaseline,
} from '../check/baseline.js';
import { gather } from '../check/gather.js';
import { FOLDER_VARIABLE } from '../check/journal.js';
import { Verdict } from '../check/judge.js';
import {
  annotationsOf,
  describeFinding,
  describePassed,
  describeUnseen,
  harmless,
} from '../check/report.js';
import { Tally } from '../check/tally.js';
import { atExit } from '../metrics/exit/tasks.js';
import { counted } from '../support/format.js';
import { quote, thrownText } from '../support/text.js';
import { launch } from './launch.js';
import { checkWritable, writeReport } from './report-file.js';
import { type Flags, readFlags, UsageError } from './usage.js';

const DEFAULT_REPEATS = 3;
const NO_REQUEST =
  'No request or job was seen. The tests must reach the app over HTTP or by inject(), and a server that they start must inherit their environment.';
const NO_CALL =
  'No request made a query or an outgoing call that was seen. The clients may be mocked or bundled, or may need timeClient().';

interface Settings {
  file: string;
  baseline: Baseline | undefined;
  isUpdate: boolean;
}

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
        conclude(tally, notes, settings);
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

function conclude(tally: Tally, notes: string[], settings: Settings): void {
  const verdict = new Verdict(tally, settings.baseline);
  const { findings } = verdict;
  const { requests, calls } = tally.totals;
  const [code, outcome] = outcomeOf(tally, verdict, settings);
  const isAccepted = settings.isUpdate && code === 0;
  process.exitCode = code;
  if (process.env.GITHUB_ACTIONS && !isAccepted)
    for (const line of findings.flatMap((finding) => annotationsOf(finding, tally)))
      console.log('%s', line);
  say([
    '',
    ...findings.flatMap((finding) => [...describeFinding(finding, tally), '']),
    ...(findings.length > 0 && !isAccepted
      ? [`To accept these calls as they are, add --update, and commit ${settings.file}.`]
      : []),
    ...(settings.baseline && !isAccepted ? describePassed(verdict) : []),
    ...(settings.baseline || isAccepted || code !== 0
      ? []
      : [
          'There is no baseline, so only N+1s were looked for. --update writes one, which also guards against new queries.',
        ]),
    ...describeUnseen(tally),
    ...notes,
    ...(requests === 0 ? [NO_REQUEST] : []),
    // A note gives the cause, where this could only guess.
    ...(requests > 0 && calls === 0 && notes.length === 0 ? [NO_CALL] : []),
    `reqstats check ${outcome}. It judged ${counted(tally.routes.size, 'route')}, ${counted(requests, 'request')} and ${counted(calls, 'call')}.`,
  ]);
}

/** Returns the exit code and the words for it. Only this writes the baseline. */
function outcomeOf(
  { totals }: Tally,
  { findings, updated }: Verdict,
  { file, baseline, isUpdate }: Settings,
): [code: number, words: string] {
  const unwritten = isUpdate ? `, so ${file} was not written` : '';
  if (process.exitCode)
    return [Number(process.exitCode), `failed, because the command did${unwritten}`];
  if (totals.calls === 0) return [2, `had nothing to judge${unwritten}`];
  if (!isUpdate)
    return findings.length > 0
      ? [1, `failed with ${counted(findings.length, 'finding')}`]
      : [0, 'passed'];
  if (baseline && textOf(baseline) === textOf(updated)) return [0, `left ${file} as it was`];
  writeBaseline(file, updated);
  return [
    0,
    `wrote ${file}${findings.length > 0 ? `, which accepts ${counted(findings.length, 'finding')}` : ''}`,
  ];
}

function say(lines: string[]): void {
  console.error('%s', lines.map(harmless).join('\n'));
}
