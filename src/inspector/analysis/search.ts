import { nextTurn, paced } from '../../support/pace.js';
import type { KeptRequest } from '../data/kept-request.js';
import type { Views } from '../json.js';
import { decodedPath, plainName } from '../terms.js';
import type { Reading } from './reading.js';
import { summarizeMetric, summarizeTimers } from './summaries.js';

const MAX_FOUND = 50;
const MAX_WORDS = 20;

/** Finds what has every word of the text, however it is cased, encoded or quoted. */
export async function search(reading: Reading, text: string): Promise<Views['search']> {
  const { profile, requests: kept, metrics } = reading.findings;
  const words = wordsOf(text);
  const matches = (texts: string): boolean => {
    const all = plain(texts);
    return words.every((word) => all.includes(word));
  };
  const routes = [...profile.routes.keys()].filter(matches);
  const uses = [...(await reading.timers())].filter(([name]) =>
    matches(`${name} ${plainName(name)}`),
  );
  const found: Views['search']['metrics'] = [];
  await paced(metrics.all(), (each) => {
    const metric = each.read(reading.now);
    const labels = metric.series.flatMap((series) =>
      Object.entries(series.labels).map((pair) => pair.join('=')),
    );
    if (matches([metric.name, metric.name.replace(/\W/g, '_'), ...labels].join(' ')))
      found.push(summarizeMetric(metric));
  });
  const requests: KeptRequest[] = [];
  const all = kept.all();
  await nextTurn();
  // A short number is a status or a part of a path, and would also be a part of many ids.
  const hasIds = !words.some((word) => /^\d{1,3}$/.test(word));
  await paced(all, (request) => void (matches(request.text(hasIds)) && requests.push(request)));
  const shown = requests
    .sort((a, b) => b.summary.startedAt - a.summary.startedAt)
    .slice(0, MAX_FOUND);
  return {
    routes: routes.slice(0, MAX_FOUND),
    timers: summarizeTimers(uses).slice(0, MAX_FOUND),
    metrics: found.slice(0, MAX_FOUND),
    requests: shown.map(({ summary }) => summary),
    isCut: Math.max(routes.length, uses.length, found.length, requests.length) > MAX_FOUND,
  };
}

function plain(text: string): string {
  return decodedPath(text).normalize('NFKC').toLowerCase();
}

/** A URL stands for its path, since neither the app's host nor a query is kept. A `traceparent` stands for its trace. */
function wordsOf(text: string): string[] {
  return text
    .split(/\s+/, MAX_WORDS)
    .map((word) => word.replace(/^["'`“”‘’]+|["'`“”‘’,;]{1,3}$/g, ''))
    .map(
      (word) =>
        /^(?:https?:\/\/[^/]*|localhost[:\d]*)?(\/[^?#]*)/i
          .exec(word)?.[1]
          ?.replace(/(?<=.)\/$/, '') ?? word,
    )
    .map((word) => plain(word.replace(/^https?:\/\//i, '').replace(/^00-([\da-f]{32})-.*/i, '$1')))
    .filter(Boolean);
}
