// The shipped rules: on made-up series with promtool, and on the example with a real Prometheus.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, send, sleep, start, tempFolder, until } from '../support/common.js';
import { textOf } from '../support/docs.js';
import { startExample } from '../support/examples.js';
import { program, startPrometheus } from '../support/programs.js';

const MINUTES = 480;
const steady = (each) => `0+${each}x${MINUTES}`;
/** The series stands still until that minute, and then grows for `minutes`. */
const from = (start, each, minutes = MINUTES - start) =>
  `0x${start} ${each}+${each}x${minutes - 1} ${each * minutes}x${MINUTES}`;
const requests = (
  route,
  values,
  { method = 'GET', status = 200, part = 'count', more = '' } = {},
) => ({
  series: `http_server_request_duration_seconds_${part}{job="a",http_route="${route}",http_request_method="${method}",http_response_status_code="${status}"${more}}`,
  values,
});
const leaving = (route, count, seconds) => [
  requests(route, steady(count), { status: 499 }),
  requests(route, steady(count * seconds), { status: 499, part: 'sum' }),
];
const quick = (route, all, within, more = '') => [
  requests(route, steady(all), { more }),
  requests(route, steady(within), { part: 'bucket', more: `${more},le="0.5"` }),
];
const runs = (name, outcome, values) => ({
  series: `job_duration_seconds_count{job="a",http_route="${name}",outcome="${outcome}"}`,
  values,
});
const failing = (route, good, values) => [
  requests(route, steady(good)),
  requests(route, values, { status: 500 }),
];

/** Each has the minute to look at, the series of sick and of healthy routes, and the labels of those that fire. */
const RULES = {
  RouteFailing: [
    30,
    [
      requests('/orders', steady(1500)),
      requests('/orders', steady(60), { method: 'POST', status: 500 }),
    ],
    ['http_route="/orders",http_request_method="POST"'],
  ],
  RouteHanging: [
    30,
    [
      ...leaving('/hung', 60, 0.8),
      ...leaving('/search', 60, 0.1),
      ...leaving('/poll', 10, 20),
      requests('/poll', steady(60)),
      requests('/events', steady(60), { more: ',error_type="aborted"' }),
    ],
    ['http_route="/hung",http_request_method="GET"'],
  ],
  JobFailing: [
    70,
    [
      runs('each time', 'error', from(55, 6)),
      runs('each time', 'ok', from(0, 6, 55)),
      runs('nightly', 'error', '_x60 1x20'),
      runs('retried', 'error', '_x60 1x20'),
      runs('retried', 'ok', '_x61 1x20'),
      runs('now and then', 'error', steady(1)),
      runs('now and then', 'ok', steady(9)),
      runs('long ago', 'error', from(0, 6, 10)),
    ],
    ['http_route="each time"', 'http_route="nightly"'],
  ],
  BudgetBurnsFast: [
    400,
    [
      ...failing('/down', 600, from(385, 100)),
      ...failing('/over', 600, from(360, 100, 15)),
      ...failing('/blip', 600, from(396, 20, 1)),
      ...failing('/quiet', 1, from(396, 1, 1)),
      ...failing('/leak', 600, steady(5)),
      ...quick('/slow', 600, 400),
      ...quick('/fast', 600, 597),
      ...quick('/events', 60, 0, ',event_stream="true"'),
      ...quick('/reports/sales', 600, 400),
    ],
    ['http_route="/down",objective="availability"', 'http_route="/slow",objective="latency"'],
  ],
  BudgetBurnsSlowly: [
    400,
    [
      ...failing('/leak', 600, steady(5)),
      ...failing('/fine', 6000, steady(3)),
      ...failing('/over', 600, from(200, 100, 60)),
      ...quick('/slow', 600, 550),
      ...quick('/fast', 600, 590),
    ],
    ['http_route="/leak",objective="availability"', 'http_route="/slow",objective="latency"'],
  ],
  LatencyObjectiveUnknown: [
    30,
    [
      requests('/a', steady(60)),
      ...quick('/a', 60, 60).map((each) => ({
        ...each,
        series: each.series.replace('"a"', '"b"'),
      })),
    ],
    [''],
  ],
};

async function promtool(t, ...args) {
  const { code, stdout, stderr } = await start(t, program('promtool', 'prometheus'), args).exited;
  assert.equal(code, 0, stdout + stderr);
}

for (const [name, [minute, input_series, firing]] of Object.entries(RULES)) {
  test(`${name} fires for the sick, and not for the healthy that look like them`, async (t) => {
    const [objectives, file] = ['objectives.yml', 'test.yml'].map((each) =>
      join(tempFolder(t), each),
    );
    // This turns on the file's own example of a route's objective.
    writeFileSync(
      objectives,
      textOf('monitoring/objectives.yml').replace(/# (- record| {2}labels| {2}expr)/g, '$1'),
    );
    const promql_expr_test = [
      {
        expr: `count without (alertname, alertstate, severity) (ALERTS{alertname="${name}",alertstate="firing"})`,
        eval_time: `${minute}m`,
        exp_samples: firing.map((labels) => ({ labels: `{job="a",${labels}}`, value: 1 })),
      },
    ];
    const rule_files = [join(ROOT, 'monitoring/alerts.yml'), objectives];
    writeFileSync(
      file,
      JSON.stringify({ rule_files, tests: [{ interval: '1m', input_series, promql_expr_test }] }),
    );
    await promtool(t, 'test', 'rules', file);
  });
}

/** Set SPEED_UP=1 to stage the incidents with the rules as they are shipped, which takes about twenty minutes. */
const SPEED_UP = Number(process.env.SPEED_UP ?? 60);

// promtool 2.42 cannot make up native histograms, so this is the test of the native rules.
test('three incidents on the example fire their alerts and no others, with classic and native histograms', async (t) => {
  const [sick, healthy] = await Promise.all(
    ['rates,mail', ''].map((BROKEN) =>
      startExample(t, 'express', 'prometheus:?nativeHistograms', { env: { BROKEN } }),
    ),
  );
  const servers = await Promise.all(
    ['', '-native'].map(async (form) => {
      const rule_files = ['alerts', 'objectives'].map((name) => {
        const file = join(tempFolder(t), 'rules.yml');
        const faster = (_, count, unit) => `${(count * (unit === 'h' ? 3600 : 60)) / SPEED_UP}s`;
        writeFileSync(
          file,
          textOf(`monitoring/${name}${form}.yml`).replace(
            /(?<=\[|for: |offset )(\d+)([mh])/g,
            faster,
          ),
        );
        return file;
      });
      const jobs = { sick: [sick.url], healthy: [healthy.url] };
      return {
        form,
        ...(await startPrometheus(t, jobs, { rule_files }, form ? 'native-histograms' : undefined)),
      };
    }),
  );
  let isRunning = true;
  t.after(() => {
    isRunning = false;
  });
  async function keepSending(method, url, everyMs, patienceMs = 20_000) {
    for (; isRunning; await sleep(everyMs))
      send(url, { method, signal: AbortSignal.timeout(patienceMs) }).catch(() => {});
  }
  for (const { url } of [sick, healthy]) {
    keepSending('GET', `${url}/api/orders`, 40);
    keepSending('POST', `${url}/api/invoices`, 250);
  }
  keepSending('POST', `${sick.url}/api/orders`, 1000);
  keepSending('GET', `${sick.url}/api/reports/sales`, 250, 800);
  keepSending('GET', `${sick.url}/api/reports/sales`, 1000, 2000);
  keepSending('GET', `${healthy.url}/api/reports/sales`, 250, 30);

  const expected = [
    'BudgetBurnsFast /api/orders availability',
    'BudgetBurnsFast /api/reports/sales latency',
    'BudgetBurnsSlowly /api/orders availability',
    'BudgetBurnsSlowly /api/reports/sales latency',
    'JobFailing send-invoice',
    'RouteFailing POST /api/orders',
    'RouteHanging GET /api/reports/sales',
    'RouteSlow GET /api/reports/sales',
  ];
  for (const { form, query } of servers) {
    const firing = async (job) =>
      (await query(`ALERTS{alertstate="firing",job="${job}"}`))
        .map(({ labels }) =>
          [labels.alertname, labels.http_request_method, labels.http_route, labels.objective]
            .filter(Boolean)
            .join(' '),
        )
        // A busy machine can make any route miss half a second.
        .filter((alert) => expected.includes(alert) || !alert.endsWith('latency'))
        .sort();
    await until(
      async () => (await firing('sick')).length >= expected.length,
      `the alerts${form}`,
      60_000 + 1_200_000 / SPEED_UP,
    );
    assert.deepEqual(
      [
        await firing('sick'),
        (await firing('healthy')).filter((alert) => !alert.endsWith('latency')),
      ],
      [expected, []],
      form,
    );
    assert.ok(
      (await query('reqstats:quick:rate5m{job="healthy",http_route="/api/orders"}'))[0].value > 1,
    );

    const rows = JSON.parse(textOf(`monitoring/dashboard${form}.json`)).panels.slice(-3);
    for (const { expr } of rows.flatMap((row) => row.panels).flatMap((panel) => panel.targets)) {
      const results = await query(
        expr
          .replaceAll('$job', 'sick')
          .replaceAll('$route', '.*')
          .replaceAll('$__rate_interval', '1m'),
      );
      assert.ok(results.length > 0 && results.every(({ value }) => Number.isFinite(value)), expr);
    }
  }
});
