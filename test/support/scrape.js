import assert from 'node:assert/strict';
import { endpoints } from 'reqstats/express';
import { listen, send, sum } from './common.js';

const LABEL = String.raw`([a-zA-Z_]\w*)="((?:[^"\\\n]|\\[\\"n])*)"`;
const SAMPLE = new RegExp(
  String.raw`^([a-zA-Z_:][\w:]*)(?:\{((?:${LABEL},?)*)\})? (\S+)(?: # (.*))?$`,
  's',
);

/** Parses either format strictly: a bad line, or a family or series that comes twice, fails. */
export function parsePage(text) {
  assert.ok(text.endsWith('\n'), `no line end after: ${text.slice(-200)}`);
  const samples = [];
  const seen = new Set();
  const unique = (key) => {
    assert.ok(!seen.has(key), `twice on the page: ${key}`);
    seen.add(key);
  };
  for (const line of text.split('\n').filter(Boolean)) {
    if (line.startsWith('#')) {
      assert.match(line, /^# (HELP \w+ .+|TYPE \w+ (counter|gauge|histogram|summary)|EOF)$/s);
      unique(line.split(' ', 3).join());
      continue;
    }
    const [, name, pairs = '', , , value, exemplar] =
      SAMPLE.exec(line) ?? assert.fail(`bad line: ${line}`);
    const entries = [...pairs.matchAll(new RegExp(LABEL, 'gs'))].map(([, key, escaped]) => [
      key,
      escaped.replace(/\\(.)/g, (_, char) => (char === 'n' ? '\n' : char)),
    ]);
    unique(JSON.stringify([name, entries.toSorted()]));
    samples.push({ name, labels: Object.fromEntries(entries), value: Number(value), exemplar });
  }
  const find = (name, labels = {}) =>
    samples.filter(
      (each) =>
        each.name === name &&
        Object.entries(labels).every(([key, value]) => each.labels[key] === value),
    );
  /** `undefined` where there is no such series, so that absence is not taken for zero. */
  const total = (name, labels) =>
    find(name, labels).length > 0 ? sum(find(name, labels)) : undefined;
  return { text, samples, find, total };
}

export async function scrape(url, options) {
  const { status, text } = await send(`${url}/metrics`, options);
  assert.equal(status, 200, text);
  return parsePage(text);
}

export const OPEN_METRICS = { headers: { accept: 'application/openmetrics-text; version=1.0.0' } };

/** Serves only the sink's pages, and returns the base URL. */
export function servePages(t, sink) {
  const middleware = endpoints(sink);
  return listen(t, (req, res) => middleware(req, res, () => res.writeHead(404).end()));
}

export async function pageOf(t, sink, options) {
  return scrape(await servePages(t, sink), options);
}
