import {
  accessSync,
  constants,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { REPORT_HOLDS } from '../inspector/terms.js';
import { printable, quote, thrownText } from '../support/text.js';
import { UsageError } from './usage.js';

const NOTHING =
  'no report was written, because no server fed the inspector. The sink must include "inspector:", and the app must not make that sink itself.';
const NOT_HELD =
  'no report was written, because this command could not hold the inspector. Set TMPDIR to a short path that it may write to.';

/** A wrong path shows before the command runs, and not after it. */
export function checkWritable(flag: string, file: string): void {
  try {
    const found = statSync(file, { throwIfNoEntry: false });
    if (file === '' || found?.isDirectory()) throw Object.assign(new Error(), { code: 'no file' });
    accessSync(found ? file : dirname(file), constants.W_OK);
  } catch (cause) {
    throw new UsageError(`${flag} cannot write ${quote(file)} (${thrownText(cause, 'code')}).`);
  }
}

/** Replaces a file in one step, so that it is never half written. */
export function writeWhole(file: string, content: string | Buffer): void {
  const found = statSync(file, { throwIfNoEntry: false });
  if (found && !found.isFile()) return writeFileSync(file, content);
  const target = found ? realpathSync(file) : file;
  const draft = `${target}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, content, { mode: found?.mode ?? 0o666 });
    renameSync(draft, target);
  } finally {
    rmSync(draft, { force: true });
  }
}

/** Tells how it went, and says whether that was without a failure. */
export async function writeReport(
  file: string,
  holder: { report(): Promise<Buffer | undefined> } | undefined,
): Promise<boolean> {
  // The channel keeps no process alive, and the app's last words may still be in it.
  const alive = setInterval(() => {}, 1000);
  let outcome = holder ? NOTHING : NOT_HELD;
  let hasFailed = false;
  try {
    const html = await holder?.report();
    if (html) writeWhole(file, html);
    if (html) outcome = `wrote ${file}. It holds ${REPORT_HOLDS}.`;
  } catch (cause) {
    hasFailed = true;
    outcome = `could not write ${file}: ${thrownText(cause, 'message')}`;
  }
  clearInterval(alive);
  console.error('%s', `reqstats: ${printable(outcome)}`);
  return !hasFailed;
}
