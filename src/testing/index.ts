import { AssertionError } from 'node:assert';
import { loopsOf, statementsOf } from '../diagnosis/loops.js';
import { originOf } from '../diagnosis/origin.js';
import { remedyOf, whereText } from '../diagnosis/remedies.js';
import { RepeatsBy } from '../diagnosis/repeats.js';
import { callKey, callTitle } from '../diagnosis/same-call.js';
import { DB_SYSTEM } from '../metrics/model/call.js';
import { printOnce } from '../metrics/model/errors.js';
import type { Budgets } from '../metrics/model/listed.js';
import {
  DB_DURATION,
  HTTP_CLIENT_DURATION,
  illegalNameMessage,
  isLegalName,
} from '../metrics/model/names.js';
import { invalidConfig } from '../metrics/model/options.js';
import type { RequestRecord, TimerMeasurement } from '../metrics/model/record.js';
import { amountOf, isBackground, routeTitle } from '../metrics/model/record.js';
import type { Sink } from '../metrics/model/sink.js';
import { outboxOf } from '../metrics/outbox-of.js';
import { flush } from '../metrics/shutdown.js';
import { isObject } from '../support/checks.js';
import { monotonicNow, sleep } from '../support/clock.js';
import { printable, quote } from '../support/text.js';

/** A client can have its answer before the server is done, and a query may outlast the response. */
const MAX_WAIT_MS = 5000;
const MAX_SHOWN = 5;
const ONE_SYSTEM = /^db\.client\.operation\.duration:([\w.-]+)$/;
const REMEDIES = new Map([
  [DB_DURATION, 'Is the client wrapped in timeClient()?'],
  [HTTP_CLIENT_DURATION, 'Is timeCalls on?'],
]);

/**
 * Runs a function, and rejects if any request or job that the function caused exceeds a limit. A
 * limit is a number of calls to a timer, or the total of a counter. It also rejects if the
 * function caused no request. `'db.client.operation.duration:redis'` limits one system's calls.
 * The sink must be a `memory` sink. It returns the function's result.
 *
 * @example
 * await assertBudget(sink, () => fetch(`${url}/orders`), { 'db.client.operation.duration': 3 });
 */
export async function assertBudget<T>(
  sink: Sink & { readonly records: readonly RequestRecord[] },
  fn: () => T | PromiseLike<T>,
  limits: Budgets,
): Promise<T> {
  const outbox = outboxOf(sink, 'assertBudget()');
  checkArguments(sink.records, fn, limits);
  await flush(sink);
  const earlier = new Set([...sink.records, ...outbox.running()].map(({ id }) => id));
  const earlierWork = new Set(outbox.openWork());
  const dropped = outbox.health.total();
  const result = await fn();
  const isOpen = (): boolean => outbox.openWork().some((work) => !earlierWork.has(work));
  const until = monotonicNow() + MAX_WAIT_MS;
  do await sleep(1);
  while (isOpen() && monotonicNow() < until);
  if (isOpen())
    fail(
      'A request or job, or one of its calls, still runs after 5 s, so its budget cannot be checked.',
    );
  await flush(sink);
  if (outbox.health.total() > dropped)
    fail('The sink dropped records, so the requests cannot be judged. Raise maxRecords.');
  const requests = new Map<string, RequestRecord[]>();
  for (const record of sink.records) {
    if (!earlier.has(record.id) && !isBackground(record))
      requests.set(record.id, [...(requests.get(record.id) ?? []), record]);
  }
  if (requests.size === 0)
    fail(
      'The function made no request or job that reached this sink. Is it awaited, and is the sink mounted?',
    );
  for (const name of Object.keys(limits)) warnIfCannotFail(name, sink.records);
  const excesses = [
    ...new Set([...requests.values()].flatMap((records) => excessesOf(records, limits))),
  ];
  const more = excesses.length > MAX_SHOWN ? [`… and ${excesses.length - MAX_SHOWN} more`] : [];
  if (excesses.length > 0) fail([...excesses.slice(0, MAX_SHOWN), ...more].join('\n'));
  return result;
}

function checkArguments(records: unknown, fn: unknown, limits: unknown): void {
  if (
    !Array.isArray(records) ||
    typeof fn !== 'function' ||
    !isObject(limits) ||
    Object.keys(limits).length === 0
  ) {
    throw invalidConfig(
      "assertBudget() needs a memory sink, a function and limits: assertBudget(sink, () => get('/'), { 'db.query': 3 }).",
    );
  }
  for (const [name, limit] of Object.entries(limits)) {
    if (!ONE_SYSTEM.test(name) && !isLegalName(name)) throw invalidConfig(illegalNameMessage(name));
    if (typeof limit !== 'number' || !(limit >= 0))
      throw invalidConfig(
        `assertBudget(): the limit of ${quote(name)} must be a number from 0, not ${quote(limit)}.`,
      );
  }
}

/** Not a failure, since a route may rightly make no such call, as when it answers from a cache. */
function warnIfCannotFail(name: string, records: readonly RequestRecord[]): void {
  const timers = records.flatMap((record) => timersUnder(name, record));
  if (timers.some(({ id }) => id === 0)) {
    const message = `assertBudget(): a budget counts calls, not milliseconds, and ${quote(name)} is recorded once for each request or job. Limit the calls that make it slow, as in { '${DB_DURATION}': 3 }.`;
    return printOnce(invalidConfig(message));
  }
  if (
    timers.length > 0 ||
    records.some(({ counters }) => counters.some((each) => each.name === name))
  )
    return;
  const remedy = ONE_SYSTEM.test(name)
    ? `Is that the ${DB_SYSTEM} of a client that is timed?`
    : (REMEDIES.get(name) ?? 'Check its spelling: a budget takes the name as it is recorded.');
  printOnce(
    invalidConfig(
      `assertBudget(): nothing was measured under ${quote(name)}, so that limit cannot fail. ${remedy}`,
    ),
  );
}

function timersUnder(name: string, { timers }: RequestRecord): TimerMeasurement[] {
  const system = ONE_SYSTEM.exec(name)?.[1];
  return timers.filter((timer) =>
    system ? timer.name === DB_DURATION && timer.labels[DB_SYSTEM] === system : timer.name === name,
  );
}

function excessesOf(records: RequestRecord[], limits: Readonly<Record<string, number>>): string[] {
  const counters = records.flatMap((record) => record.counters);
  const title = routeTitle(records.at(-1) as RequestRecord);
  return Object.entries(limits).flatMap(([name, limit]) => {
    const timers = records.flatMap((record) => timersUnder(name, record));
    const amount = timers.length || amountOf(name, { counters, timers });
    if (amount <= limit) return [];
    const lines = [
      ...new RepeatsBy<string>()
        .add(
          timers,
          (timer) => originOf(timer)?.evidence?.name ?? callKey(timer).replace(/\$\d+/g, '?'),
        )
        .values(),
    ]
      .sort((a, b) => b.count - a.count)
      .slice(0, MAX_SHOWN)
      .map(({ first, count }) => `  ${count} × ${callTitle(first)}`);
    const head = `${title}: ${name} is ${amount}, over its budget of ${limit}.`;
    // Only under the check or beside an inspector do the calls have evidence.
    const loops = loopsOf(statementsOf(records.flatMap((record) => record.timers)), {
      keys: 3,
      calls: 3,
    })
      .filter(({ statements, isIgnored }) => !isIgnored && timers.includes(statements[0][0].timer))
      .map((loop) => `  ${whereText(loop)} ${remedyOf(loop)}`.replace(/^ +/, '  '));
    return [head, ...lines, ...loops.slice(0, MAX_SHOWN)].map(printable).join('\n');
  });
}

function fail(message: string): never {
  throw new AssertionError({ message, stackStartFn: fail });
}
