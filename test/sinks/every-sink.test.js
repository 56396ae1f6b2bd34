// The examples, unchanged, on all sinks at once, and by turns on each alone: every far end has the same totals.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { readCsv, statsdDaemon, zipkinServer } from '../support/back-ends.js';
import { CloudMonitoring } from '../support/cloud-monitoring.js';
import { send, sum, tempFolder, until } from '../support/common.js';
import { rawRequests } from '../support/endings.js';
import { EXAMPLES, sendTraffic, startExample, TOTALS } from '../support/examples.js';
import { otlpReceiver } from '../support/otlp-receiver.js';
import { scrape } from '../support/scrape.js';

const REQUESTS = 'http.server.request.duration';
const jsonLines = (text) =>
  text
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));
const totalsBy = (total) => ({
  requests: total(REQUESTS),
  viewed: total('products.viewed'),
  queries: total('db.query'),
});
const descendants = (nodes) => nodes.flatMap((node) => [node, ...descendants(node.children)]);

/** Each gives its URL, and reads the totals either from the running app or after it has stopped. */
const FAR_ENDS = {
  prometheus: async () => ({
    url: 'prometheus:',
    async live(url) {
      const { total } = await scrape(url);
      return totalsBy(
        (name) =>
          total(`${name.replaceAll('.', '_')}_total`) ??
          total(`${name.replaceAll('.', '_')}_seconds_count`),
      );
    },
  }),
  async stackdriver(t) {
    const service = await CloudMonitoring.start(t);
    return {
      url: `stackdriver://my-project?emulator=${service.emulator}`,
      stopped: () => totalsBy((name) => service.total(name) + service.total(`${name}_seconds`)),
    };
  },
  async statsd(t) {
    const daemon = await statsdDaemon(t);
    return {
      url: `statsd://127.0.0.1:${daemon.port}`,
      async stopped() {
        await until(async () => 'http.server.active_requests' in (await daemon.read('gauges')));
        const [counters, timers] = [await daemon.read('counters'), await daemon.read('timers')];
        return totalsBy((name) => counters[name] ?? timers[name].length);
      },
    };
  },
  otel: async () => ({
    url: 'otel:',
    flags: ['--import', './examples/otel-sdk.js'],
    stopped: ({ stdout }) =>
      totalsBy((name) =>
        sum(
          jsonLines(stdout).filter((line) => line.name === name),
          ({ value }) => value.count ?? value,
        ),
      ),
  }),
  async otlp(t) {
    const { url, total } = await otlpReceiver(t);
    return { url: url.replace('http', 'otlp'), stopped: () => totalsBy(total) };
  },
  async zipkin(t) {
    const { url, spans } = await zipkinServer(t);
    return {
      url: url.replace('http', 'zipkin'),
      stopped: () =>
        totalsBy((name) =>
          sum(spans, (span) =>
            Number(span.tags[`counter.${name}`] ?? (span.kind ? REQUESTS : span.name) === name),
          ),
        ),
    };
  },
  log: async () => ({
    url: 'log:',
    stopped({ stdout }) {
      const all = jsonLines(stdout).flatMap((entry) =>
        entry.reqstats ? [...entry.counters, ...descendants(entry.timers)] : [],
      );
      return totalsBy((name) =>
        sum(
          all.filter((each) => each.name === name),
          ({ value = 1 }) => value,
        ),
      );
    },
  }),
  async csv(t) {
    const path = join(tempFolder(t), 'timings.csv');
    return {
      url: `csv:${path}`,
      stopped: () =>
        totalsBy((name) =>
          sum(
            readCsv(path).filter((row) => row.name === name),
            ({ type, value }) => (type === 'timer' ? 1 : Number(value)),
          ),
        ),
    };
  },
  summary: async () => ({
    url: 'summary:?intervalMs=600000',
    stopped({ stdout }) {
      const rows = {
        [REQUESTS]: /^(?:GET|POST) \S+ +(\d+) /gm,
        'db.query': /^ +db\.query +(\d+) /gm,
        'products.viewed': /^products\.viewed .* (\d+)$/gm,
      };
      return totalsBy((name) =>
        sum([...stdout.matchAll(rows[name])], ([, count]) => Number(count)),
      );
    },
  }),
  inspector: async () => ({
    url: 'inspector:?token=secret',
    async live(url) {
      const read = async (path) =>
        JSON.parse(
          (await send(`${url}/_reqstats/${path}`, { headers: { authorization: 'Bearer secret' } }))
            .text,
        );
      const routes = await Promise.all(
        (await read('data.json')).routes.map(({ title }) =>
          read(`route.json?${new URLSearchParams({ title })}`),
        ),
      );
      const all = routes.flatMap(({ tree, counters }) => [
        ...descendants([{ ...tree, name: REQUESTS }]),
        ...counters,
      ]);
      return totalsBy((name) =>
        sum(
          all.filter((each) => each.name === name),
          ({ calls, total }) => calls ?? total,
        ),
      );
    },
  }),
};

for (const [turn, example] of EXAMPLES.entries()) {
  describe(`the ${example} example`, () => {
    test('its worker and an open event stream show, and it stops with the stream open', async (t) => {
      const app = await startExample(t, example, 'prometheus:', { env: { RESTOCK_MS: '50' } });
      const stream = rawRequests(app.url, '/api/prices').resume();
      t.after(() => stream.destroy());
      const { total } = await until(async () => {
        const page = await scrape(app.url);
        const sent = page.total('prices_sent_total', { http_route: '/api/prices' });
        return sent && page.total('stock_synced_total') && page;
      });
      assert.deepEqual(
        [
          total('prices_watchers'),
          total('http_server_active_requests'),
          total('stock_synced_total', { http_route: '(background)' }) >= 3,
        ],
        [1, 1, true],
      );
      assert.doesNotMatch((await app.stop()).stderr, /reqstats [A-Z]/);
    });

    const alone = Object.keys(FAR_ENDS).filter((_, i) => i % EXAMPLES.length === turn);
    for (const names of [...alone.map((name) => [name]), Object.keys(FAR_ENDS)]) {
      test(`on ${names.join(', ')}`, async (t) => {
        const ends = await Promise.all(names.map((name) => FAR_ENDS[name](t)));
        const app = await startExample(t, example, ends.map(({ url }) => url).join(), {
          flags: ends.flatMap(({ flags = [] }) => flags),
        });
        await sendTraffic(app.url);
        const live = await Promise.all(ends.map((end) => end.live?.(app.url)));
        const output = await app.stop();
        for (const [i, end] of ends.entries())
          assert.deepEqual(live[i] ?? (await end.stopped(output)), TOTALS, names[i]);
        assert.doesNotMatch(output.stderr, /reqstats [A-Z]/);
      });
    }
  });
}
