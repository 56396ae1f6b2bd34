// What is wrong, by the rules that docs/reference/inspector.md states.

import { type CallTree, withShares } from '../../aggregation/profile/call-tree.js';
import { DB_WAIT } from '../../metrics/model/names.js';
import { BACKGROUND } from '../../metrics/model/record.js';
import { formatDuration, percent } from '../../sinks/support/format.js';
import {
  BLOCKS_MS,
  type Failure,
  failureOptions,
  MANY_CALLS,
  type Problem,
  placeText,
  plainName,
  shorten,
} from '../json.js';
import type { Reading } from './reading.js';

const FAILING_SHARE = 0.01;
const SLOW = { share: 0.5, ms: 100 };
/** The first requests wait for new connections, which says nothing of a pool's size. */
export const POOL = { share: 0.25, ms: 20, requests: 10 };
const BLOCKED = { seconds: 3, ofLast: 60 };
export const MAX_PROBLEMS = 50;

type Found = Pick<Problem, 'kind' | 'route' | 'text' | 'evidence'> & Partial<Problem>;

/** Those that cost requests come first, and then those that cost time. */
export async function findProblems(reading: Reading): Promise<Problem[]> {
  const blocked = blockedLoop(reading);
  const failures = reading
    .failures()
    .filter(isTheServers)
    .sort((a, b) => b.count - a.count);
  const found = [...frozen(reading), ...hanging(reading), ...blocked];
  const pools: Found[] = [];
  await reading.eachTree((tree) => {
    if (tree.name === `job ${BACKGROUND}` || tree.calls === 0) return;
    found.push(...failing(tree, failures), ...slowCalls(tree, reading, blocked.length > 0));
    pools.push(...smallPool(tree, reading));
  });
  return [...found, ...asOne(pools)]
    .map((problem) => ({ requests: 0, ms: 0, place: null, ...problem }))
    .sort((a, b) => b.requests - a.requests || b.ms - a.ms);
}

/** Not a client that left, nor an error that the app answered with a 4xx. */
function isTheServers({ count, latest: { error } }: Failure): boolean {
  return count > 0 && error !== null && error !== 'aborted';
}

function failing({ name: route, calls }: CallTree, failures: Failure[]): Found[] {
  const own = failures.filter(({ title }) => title === route);
  const requests = Math.min(
    own.reduce((sum, { count }) => sum + count, 0),
    calls,
  );
  const [commonest] = own;
  if (!commonest || requests < calls * FAILING_SHARE) return [];
  const { type, cause, place } = commonest;
  const how = cause ? `${type}: ${shorten(cause.message)}` : type;
  const text = `${route} failed in ${requests} of ${calls} ${route.startsWith('job ') ? 'run' : 'request'}${calls === 1 ? '' : 's'}, ${own.length > 1 ? 'most often ' : ''}with ${how}`;
  return [
    {
      kind: 'failing',
      route,
      text: text.replace(/\.?$/, '.'),
      requests,
      place,
      evidence: { view: 'failure', of: route, ...failureOptions(commonest) },
    },
  ];
}

function hanging({ processes }: Reading): Found[] {
  const byRoute = new Map<string, Found & { requests: number }>();
  // Oldest first.
  for (const { request, count } of processes.openWork.hanging) {
    const { title: route, ageMs, timers } = request;
    const timer = timers.at(-1);
    const what = timer
      ? `It waits on ${shorten(plainName(timer.name))}.`
      : 'No timer is open, so look for a path that never answers.';
    const text = `A request to ${route} has had no answer for ${formatDuration(ageMs)}. ${what}`;
    const problem = byRoute.get(route) ?? {
      kind: 'hanging',
      route,
      text,
      requests: 0,
      evidence: { view: 'running' },
    };
    problem.requests += count;
    byRoute.set(route, problem);
  }
  return [...byRoute.values()];
}

function frozen({ processes, now }: Reading): Found[] {
  return processes.frozen.map((process) => ({
    kind: 'blocked',
    route: null,
    text: `${processes.subject(process)} has not answered for ${formatDuration(now - process.since)}.`,
    ms: now - process.since,
    evidence: { view: 'process', of: String(process.id) },
  }));
}

/** The share of a route's time that the latest measurement saw it wait for the event loop. */
function waitedShare(route: string, { measurement }: Reading): number {
  const ended = measurement?.endedOf(route);
  return ended ? ended.waitedMs / (ended.totalMs || 1) : 0;
}

function slowCalls(tree: CallTree, reading: Reading, isLoopBlocked: boolean): Found[] {
  const { name: route, calls: requests, totalMs } = tree;
  const timers = withShares(tree)
    .slice(1)
    .filter(({ node }) => node.name !== DB_WAIT)
    .sort((a, b) => b.node.selfMs - a.node.selfMs);
  const repeated = timers.find(({ node }) => node.mostCalls >= MANY_CALLS);
  const waited = waitedShare(route, reading);
  const slow = timers.find(
    ({ share }) => share - waited >= SLOW.share && (share - waited) * totalMs >= SLOW.ms * requests,
  );
  const describe = (
    kind: Problem['kind'],
    { node, share }: (typeof timers)[number],
    say: (call: string) => string,
  ): Found => {
    const origin = reading.findings.origins.ofRoute(route)[node.name];
    return {
      kind,
      route,
      text: say(shorten(node.name)),
      ms: share * totalMs,
      place: origin?.place ?? null,
      evidence: { view: 'route', of: route },
    };
  };
  const found: Found[] = [];
  if (repeated) {
    const { node, share } = repeated;
    found.push(
      describe(
        'repeated',
        repeated,
        (call) =>
          `${route} makes the same call up to ${node.mostCalls} times in one request, which takes ${percent(share)} of its time: ${call}`,
      ),
    );
  }
  if (slow && slow !== repeated) {
    const doubt =
      isLoopBlocked && !reading.measurement
        ? ', though the blocked event loop may be a part of that'
        : '';
    found.push(
      describe(
        'slow',
        slow,
        (call) =>
          `${route} spends ${percent(slow.share)} of its ${formatDuration(totalMs / requests)} in one call${doubt}: ${call}`,
      ),
    );
  }
  return found;
}

function smallPool(tree: CallTree, reading: Reading): Found[] {
  const { name: route, calls: requests, totalMs } = tree;
  const waits = withShares(tree).filter(({ node }) => node.name === DB_WAIT);
  // The longest wait is left out, since one slow connect says nothing of the pool either.
  const share =
    waits.reduce((sum, { node, share }) => sum + share - node.maxMs / totalMs, 0) -
    waitedShare(route, reading);
  const ms = share * totalMs;
  if (requests < POOL.requests || !(totalMs > 0) || share < POOL.share || ms < POOL.ms * requests)
    return [];
  const text = `A pool is too small, or its connections are held too long: ${route} waits ${formatDuration(ms / requests)} for a connection, ${percent(share)} of its time.`;
  const place = reading.findings.origins.ofRoute(route)[DB_WAIT]?.place ?? null;
  return [{ kind: 'pool', route, text, ms, place, evidence: { view: 'route', of: route } }];
}

/** A pool that is too small holds up every route that uses it. */
function asOne(pools: Found[]): Found[] {
  const [worst, ...others] = pools.sort((a, b) => (b.ms ?? 0) - (a.ms ?? 0));
  if (!worst || others.length === 0) return pools;
  const ms = pools.reduce((sum, each) => sum + (each.ms ?? 0), 0);
  return [
    {
      ...worst,
      ms,
      text: `${worst.text} ${pools.length} routes wait like that.`,
      evidence: { view: 'timer', of: DB_WAIT },
    },
  ];
}

function blockedLoop({ measurement, processes, now }: Reading): Found[] {
  const report = measurement?.report;
  const [worst] = processes.all
    .map(({ name, samples }) => {
      const recent = samples.filter(({ at }) => at > now - BLOCKED.ofLast * 1000);
      const long = recent.map(({ delayMs }) => delayMs).filter((ms) => ms >= BLOCKS_MS);
      return { name, seconds: recent.length, long };
    })
    .sort((a, b) => b.long.length - a.long.length);
  const { name, seconds, long = [] } = worst ?? {};
  const ms = long.reduce((sum, each) => sum + each, 0);
  const blockers =
    report && !report.isRunning ? [...report.routes, { title: null, ...report.outside }] : [];
  const measured = blockers
    .filter(({ longestMs }) => longestMs >= BLOCKS_MS)
    .map(
      ({ title, longestMs, totalMs, heaviest }): Found => ({
        kind: 'blocked',
        route: title,
        text: `${title ?? 'Code outside any request'} blocks the event loop for up to ${formatDuration(longestMs)}${heaviest ? `, in ${heaviest.name === '(anonymous)' ? placeText(heaviest) : heaviest.name}` : ''}. All other requests wait meanwhile.`,
        ms: Math.max(totalMs, ms),
        place: heaviest?.file ? heaviest : null,
        evidence: title ? { view: 'route', of: title } : { view: 'loop' },
      }),
    );
  if (measured.length > 0 || long.length < BLOCKED.seconds) return measured;
  const whose = processes.all.length > 1 ? ` of ${name}` : '';
  const text = `The event loop${whose} was blocked for up to ${formatDuration(Math.max(...long))}, in ${long.length} of the last ${seconds} seconds. A measurement finds the route and the function.`;
  return [{ kind: 'blocked', route: null, text, ms, evidence: { view: 'loop' } }];
}
