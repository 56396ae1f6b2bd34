// These are the words of the check, for a terminal and for GitHub.

import { relative, resolve } from 'node:path';
import type { Place } from '../diagnosis/place.js';
import { REMEDIES } from '../diagnosis/remedies.js';
import { dependsOn } from '../support/dependencies.js';
import { counted } from '../support/format.js';
import { printable } from '../support/text.js';
import { OUTGOING } from './counting.js';
import { type Finding, ONCE, type Suspect, type Verdict } from './judge.js';
import type { Tally } from './tally.js';

const MAX_LISTED = 10;
/** The check cannot time these clients by itself. */
const UNSEEN_CLIENTS =
  'postgres libsql @libsql/client sqlite3 mysql mariadb mssql oracledb @electric-sql/pglite'.split(
    ' ',
  );

export function describeFinding(finding: Finding, tally: Tally): string[] {
  const calls = finding.suspects.flatMap((suspect) => {
    const { route, call, count, known } = suspect;
    const [line, ...callers] = linesOf(suspect, tally, '.').map(
      (each) => `${each.file}:${each.line}`,
    );
    return [
      `  ${count} × ${call}${known > 0 ? ` (was ${known})` : ''}`,
      `    ${line ? `at ${line}` : 'at a line that is not known'}${finding.route === ONCE ? `, in ${route}` : ''}`,
      ...callers.map((caller) => `    from ${caller}`),
    ];
  });
  return [headOf(finding), ...calls, `  ${remedyOf(finding)}`];
}

function headOf(finding: Finding): string {
  if (finding.rule === 'repeated')
    return `N+1 in ${finding.route}: one request makes the same call ${finding.suspects[0]?.count} times.`;
  const { route, kind, now, before } = finding;
  const made = `${counted(now, `${kind} call`)}, and the baseline has ${before}.`;
  return route === ONCE
    ? `More calls that only one request of a process makes: the suite has ${made}`
    : `More calls in ${route}: one request makes ${made}`;
}

function remedyOf({ rule, suspects }: Finding): string {
  if (rule === 'more') return REMEDIES.added;
  return suspects[0]?.call.startsWith(OUTGOING) ? REMEDIES.outgoing : REMEDIES.queries;
}

/** Returns a call's line and its callers, with paths from that folder. */
function linesOf({ route, call }: Suspect, { routes }: Tally, from: string): Place[] {
  const made = routes.get(route)?.calls.get(call);
  const lines: Place[] = [];
  for (let place = made?.place; made && place; place = place.caller)
    lines.push({ ...place, file: relative(from, resolve(made.folder, place.file)) });
  return lines;
}

/** Returns a workflow command for each call of a finding, which GitHub shows on that line. */
export function annotationsOf(finding: Finding, tally: Tally): string[] {
  const message = describeFinding(finding, tally).map(harmless).join('\n');
  return finding.suspects.map((suspect) => {
    const [place] = linesOf(suspect, tally, process.env.GITHUB_WORKSPACE ?? '.');
    const file = place?.file.replaceAll('\\', '/').replace(/[%:,\r\n]/g, encodeURIComponent);
    return `::error ${place ? `file=${file},line=${place.line},` : ''}title=reqstats check::${message.replace(/[%\n]/g, encodeURIComponent)}`;
  });
}

/** GitHub also takes `##[` for a command, anywhere in a line. */
export function harmless(line: string): string {
  return printable(line).replaceAll('##[', '## [');
}

export function describePassed({
  passed: { fewer, added, unreached },
  knownRepeats,
}: Verdict): string[] {
  return [
    knownRepeats > 0 &&
      `The baseline accepts ${counted(knownRepeats, 'N+1')} that this run still has.`,
    fewer.length > 0 &&
      `Fewer calls than the baseline, which --update makes the new limit: ${list(fewer)}`,
    added.length > 0 && `New routes, whose calls --update adds to the baseline: ${list(added)}`,
    unreached.length > 0 &&
      `Not reached by this run. If one no longer exists, delete it from the baseline: ${list(unreached)}`,
  ].filter((line) => line !== false);
}

export function describeUnseen({ totals, open }: Tally): string[] {
  const cutShort = totals.cutShort + open.size;
  const clients = UNSEEN_CLIENTS.filter(dependsOn);
  return [
    cutShort > 0 &&
      `Not judged: ${counted(cutShort, 'request')} that did not finish, or that sent an event stream.`,
    totals.lateCalls > 0 &&
      `Not judged: ${counted(totals.lateCalls, 'call')} that ended after the response.`,
    totals.unmatched > 0 &&
      `The route of ${counted(totals.unmatched, 'request')} with calls is not known, so they count as one. See docs/hosts.md in reqstats.`,
    clients.length > 0 &&
      `The calls of ${list(clients)} are seen only if your app times them with timeClient() or startCall().`,
  ].filter((line) => line !== false);
}

function list(names: string[]): string {
  const more = names.length > MAX_LISTED ? `, and ${names.length - MAX_LISTED} more` : '';
  return names.slice(0, MAX_LISTED).join(', ') + more;
}
