import { nextTurn, paced } from '../../support/pace.js';
import type { KeptRequest } from '../data/kept-request.js';
import type {
  Failure,
  Overview,
  RequestSummary,
  TimerSummary,
  TimerUse,
  View,
  Views,
} from '../json.js';
import { failureOptions, shorten } from '../json.js';
import { problemsAndChanges } from './changes.js';
import type { Reading } from './reading.js';

const MAX_TIMERS_SHOWN = 200;
const MAX_FOUND = 50;

type Maker<Name extends keyof Views> = (
  reading: Reading,
  query: URLSearchParams,
) => Views[Name] | undefined | Promise<Views[Name] | undefined>;

/** The collector knows this of itself, beyond its findings. */
export type About = Pick<Overview, 'service' | 'isPaused' | 'notices'>;

export const MAKERS: { [Name in keyof Views]: Maker<Name> } = {
  async problems(reading) {
    return { ...(await problemsAndChanges(reading)), requests: reading.requests() };
  },
  async routes(reading) {
    const routes: Views['routes'] = [];
    await reading.eachTree((tree) => {
      const { hottest, repeated, ...figures } = reading.figures(tree);
      routes.push({
        ...figures,
        hottest: hottest && { ...hottest, name: shorten(hottest.name) },
        repeated: repeated && { ...repeated, name: shorten(repeated.name) },
      });
    });
    return routes;
  },
  route: (reading, query) => reading.route(query.get('of') ?? ''),
  requests: ({ findings }) => findings.requests.summaries(),
  request(reading, query) {
    const request = reading.findings.requests.find(query.get('of') ?? '');
    return request && requestView(reading, request);
  },
  failures: (reading) => ({
    groups: reading
      .failures()
      .filter(({ count }) => count > 0)
      .map(withoutStack),
    forgotten: reading.findings.failures.forgotten,
  }),
  failure: (reading, query) =>
    reading
      .failures()
      .findLast(
        (each) =>
          each.title === query.get('of') &&
          Object.entries(failureOptions(each)).every(
            ([key, value]) => (query.get(key) || value) === value,
          ),
      ),
  async timers(reading) {
    const all = summarizeTimers(await reading.timers());
    return { timers: all.slice(0, MAX_TIMERS_SHOWN), count: all.length };
  },
  timer: async (reading, query) => (await reading.timers()).get(query.get('of') ?? '') ?? [],
  search: (reading, query) => search(reading, (query.get('of') ?? '').trim().toLowerCase()),
  running,
  loop: ({ measurement }) => measurement?.report ?? null,
  process: ({ processes }) => ({ processes: processes.all, health: processes.health }),
};

export function requestView({ findings }: Reading, request: KeptRequest): Views['request'] {
  return { ...request.detail(), origins: findings.origins.ofRoute(request.summary.title) };
}

/** Returns what every view shows. */
export function statusOf(reading: Reading, about: About): Omit<View<keyof Views>, 'data'> {
  const { processes, measurement, from, now } = reading;
  const loop = measurement?.report;
  return {
    ...about,
    state: processes.state,
    notices: [...processes.notices(now), ...about.notices],
    hasProblems: processes.health.some(({ value }) => value > 0),
    failures: reading.failures().reduce((sum, { count }) => sum + count, 0),
    measuringMs: loop?.isRunning ? Math.max(loop.durationMs - loop.elapsedMs, 0) : null,
    from,
    now,
  };
}

/** The `View` as JSON. `undefined` if there is no such view. */
export async function viewJson(
  reading: Reading,
  about: About,
  query: URLSearchParams,
): Promise<Buffer | undefined> {
  const name = query.get('name') as keyof Views;
  if (!Object.hasOwn(MAKERS, name)) return undefined;
  const data = await MAKERS[name](reading, query);
  const status = statusOf(reading, about);
  return Array.isArray(data)
    ? withList('data', data, status)
    : Buffer.from(JSON.stringify({ ...status, data }));
}

/** An object with a long list, which is turned into JSON an item at a time. */
async function withList(key: string, items: readonly object[], rest: object): Promise<Buffer> {
  const parts: string[] = [];
  await paced(items, (item) => void parts.push(JSON.stringify(item)));
  await nextTurn();
  return Buffer.from(`{"${key}":[${parts.join()}],${JSON.stringify(rest).slice(1)}`);
}

export async function overviewJson(reading: Reading, about: About): Promise<Buffer> {
  const { findings, processes } = reading;
  const { state, notices } = statusOf(reading, about);
  const routes: Overview['routes'] = [];
  await reading.eachTree((tree) => routes.push(reading.summary(tree)));
  const rest: Omit<Overview, 'routes'> = {
    ...about,
    state,
    notices,
    lost: findings.lost,
    since: findings.since,
    process: processes.all[0]?.samples ?? [],
    processes: processes.all,
    ...(await problemsAndChanges(reading)),
    requests: findings.requests.summaries(),
    ...running(reading),
    health: processes.health,
  };
  return withList('routes', routes, rest);
}

function running({ processes: { openWork } }: Reading): Views['running'] {
  return { running: openWork.oldest, runningCount: openWork.count };
}

async function search(reading: Reading, text: string): Promise<Views['search']> {
  const { profile, requests: kept } = reading.findings;
  const matches = (name: string): boolean => name.toLowerCase().includes(text);
  const routes = [...profile.routes.keys()].filter(matches);
  const uses = [...(await reading.timers())].filter(([name]) => matches(name));
  const requests: RequestSummary[] = [];
  const all = kept.all();
  await nextTurn();
  await paced(all, (request) => void (request.mentions(text) && requests.push(request.summary)));
  return {
    routes: routes.slice(0, MAX_FOUND),
    timers: summarizeTimers(uses).slice(0, MAX_FOUND),
    requests: requests.sort((a, b) => b.startedAt - a.startedAt).slice(0, MAX_FOUND),
    isCut: Math.max(routes.length, uses.length, requests.length) > MAX_FOUND,
  };
}

/** Longest total first. */
function summarizeTimers(uses: Iterable<[string, TimerUse[]]>): TimerSummary[] {
  return Array.from(uses, ([name, routes]) => {
    const sum = (key: 'calls' | 'errors' | 'totalMs'): number =>
      routes.reduce((total, use) => total + use[key], 0);
    const most = (key: 'maxMs' | 'mostCalls'): number => Math.max(...routes.map((use) => use[key]));
    return {
      name,
      routes: routes.length,
      calls: sum('calls'),
      errors: sum('errors'),
      totalMs: sum('totalMs'),
      maxMs: most('maxMs'),
      mostCalls: most('mostCalls'),
    };
  }).sort((a, b) => b.totalMs - a.totalMs);
}

function withoutStack({ cause, ...failure }: Failure): Failure {
  return { ...failure, cause: cause && { type: cause.type, message: shorten(cause.message) } };
}
