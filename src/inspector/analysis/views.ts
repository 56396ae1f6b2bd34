import { routeTitle } from '../../aggregation/profile/profile.js';
import { nextTurn, paced } from '../../support/pace.js';
import { copyText } from '../../support/text.js';
import type { Collection } from '../data/collection.js';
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
import { findProblems } from './problems.js';
import { Reading } from './reading.js';

const MAX_RUNNING_SHOWN = 100;
/** As long as a name may be. */
const MAX_RUNNING_TITLE_BYTES = 150;
const MAX_TIMERS_SHOWN = 200;
const MAX_FOUND = 50;

type Maker<Name extends keyof Views> = (
  reading: Reading,
  query: URLSearchParams,
  collection: Collection,
) => Views[Name] | undefined | Promise<Views[Name] | undefined>;

const MAKERS: { [Name in keyof Views]: Maker<Name> } = {
  async problems(reading, _query, collection) {
    return { problems: await findProblems(reading, collection), requests: reading.requests() };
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
  request({ findings }, query) {
    const request = findings.requests.find(query.get('of') ?? '')?.detail();
    return request && { ...request, origins: findings.origins.ofRoute(request.title) };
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
  running: (_reading, _query, collection) => running(collection),
  loop: (_reading, _query, { measurement }) => measurement?.read() ?? null,
  process: (_reading, _query, { process, host }) => ({
    process: process.samples,
    health: host.vitals().counters,
  }),
};

export function readingOf(collection: Collection, query: URLSearchParams): Reading {
  const period = query.get('period');
  return new Reading(collection, period === 'minute' || period === 'quarter' ? period : 'all');
}

/** The `View` as JSON. `undefined` if there is no such view. */
export async function viewJson(
  collection: Collection,
  query: URLSearchParams,
): Promise<string | undefined> {
  const name = query.get('name') as keyof Views;
  if (!Object.hasOwn(MAKERS, name)) return undefined;
  const reading = readingOf(collection, query);
  const data = await MAKERS[name](reading, query, collection);
  const loop = collection.measurement?.read();
  const status: Omit<View<keyof Views>, 'data'> = {
    service: collection.service,
    isPaused: collection.isPaused,
    hasProblems: collection.host.vitals().counters.some(({ value }) => value > 0),
    failures: reading.failures().reduce((sum, { count }) => sum + count, 0),
    measuringMs: loop?.isRunning ? Math.max(loop.durationMs - loop.elapsedMs, 0) : null,
    from: reading.from,
    now: reading.now,
  };
  return Array.isArray(data) ? withList('data', data, status) : JSON.stringify({ ...status, data });
}

/** An object with a long list, which is turned into JSON an item at a time. */
async function withList(key: string, items: readonly object[], rest: object): Promise<string> {
  const parts: string[] = [];
  await paced(items, (item) => void parts.push(JSON.stringify(item)));
  await nextTurn();
  return `{"${key}":[${parts.join()}],${JSON.stringify(rest).slice(1)}`;
}

export async function overviewJson(collection: Collection): Promise<string> {
  const { findings, service, isPaused, process, host } = collection;
  const reading = new Reading(collection);
  const routes: Overview['routes'] = [];
  await reading.eachTree((tree) => routes.push(reading.summary(tree)));
  const rest: Omit<Overview, 'routes'> = {
    service,
    isPaused,
    since: findings.since,
    // A copy, taken as the problems start to be read, so that the two agree.
    process: [...process.samples],
    problems: await findProblems(reading, collection),
    requests: findings.requests.summaries(),
    ...running(collection),
    health: host.vitals().counters,
  };
  return withList('routes', routes, rest);
}

function running({ host }: Collection): Views['running'] {
  const all = host.running();
  return {
    running: all.slice(0, MAX_RUNNING_SHOWN).map((each) => ({
      id: each.id,
      title: routeTitle(each),
      ageMs: each.ageMs,
      timers: each.timers.map(({ name, title, elapsedMs }) => ({
        name: title ? copyText(title, MAX_RUNNING_TITLE_BYTES) : name,
        elapsedMs,
      })),
    })),
    runningCount: all.length,
  };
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
