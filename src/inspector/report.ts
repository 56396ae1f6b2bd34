// A report is the page, with the data of every view, as one file.

import { node } from '../support/node.js';
import { paced } from '../support/pace.js';
import type { Reading } from './analysis/reading.js';
import { type About, MAKERS, metricsOf, requestView, statusOf } from './analysis/views.js';
import { html, script, styles } from './assets.js';
import type { Views } from './json.js';
import { failureOptions, viewKey } from './terms.js';

export async function reportHtml(reading: Reading, about: About): Promise<Buffer> {
  const { profile, requests } = reading.findings;
  const views: Buffer[] = [];
  // With no `<` left, no text can end the element that holds it.
  const text = (value: unknown): string => JSON.stringify(value).replaceAll('<', '\\u003c');
  const add = (key: string, data: Views[keyof Views] = null): void =>
    void views.push(Buffer.from(`${views.length > 0 ? ',' : ''}${text(key)}:${text(data)}`));
  for (const name of [
    'problems',
    'routes',
    'requests',
    'failures',
    'timers',
    'metrics',
    'running',
    'loop',
    'process',
  ] as const)
    add(viewKey(name), await MAKERS[name](reading, new URLSearchParams()));
  await paced(profile.routes.keys(), (title) => add(viewKey('route', title), reading.route(title)));
  await paced(requests.all(), (request) =>
    add(viewKey('request', request.summary.id), requestView(reading, request)),
  );
  await paced(reading.failures(), (failure) =>
    add(viewKey('failure', failure.title, failureOptions(failure)), failure),
  );
  await paced(await reading.timers(), ([name, uses]) => add(viewKey('timer', name), uses));
  await paced(await metricsOf(reading), (metric) =>
    add(viewKey('metric', metric.name, metric), metric),
  );
  const status = { ...statusOf(reading, about), measuringMs: null };
  const [head, tail] = html.split(/<link rel="stylesheet".*<\/script>/s);
  const policy = `default-src 'none'; script-src ${hashOf(script)}; style-src ${hashOf(styles)}; img-src data:`;
  return Buffer.concat([
    Buffer.from(
      `${head}<meta http-equiv="content-security-policy" content="${policy}"><style>${styles}</style>` +
        `<script type="application/json" id="report">{"status":${text(status)},"views":{`,
    ),
    ...views,
    Buffer.from(`}}</script><script type="module">${script}</script>${tail}`),
  ]);
}

function hashOf(source: string): string {
  return `'sha256-${node.crypto.createHash('sha256').update(source).digest('base64')}'`;
}
