// Many readers of the inspector cost the app no more than a few do.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import { inspector } from 'reqstats/sinks';
import { until } from '../support/common.js';
import { request } from '../support/inspector-records.js';
import { servePages } from '../support/scrape.js';

for (const page of ['data.json', 'view.json?name=running']) {
  test(`30 requests for ${page} at once share an answer, and a later one gets a new answer`, async (t) => {
    const sink = inspector({ token: 'secret' });
    const { port } = new URL(await servePages(t, sink));
    t.after(() => sink.close());
    let readings = 0;
    const running = () => [{ ...request('/a'), id: `reading${++readings}`, ageMs: 1, timers: [] }];
    sink.open({
      running,
      report: assert.fail,
      drain() {},
      vitals: () => ({ counters: [], gauges: [] }),
    });
    const socket = connect(port, '127.0.0.1').setEncoding('utf8');
    await once(socket, 'connect');
    let text = '';
    socket.on('data', (piece) => {
      text += piece;
    });
    const answers = () => text.match(/reading\d+/g) ?? [];
    const head = `GET /_reqstats/${page} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer secret\r\n\r\n`;
    socket.write(head.repeat(30));
    await until(() => answers().length === 30);
    socket.write(head);
    await until(() => answers().length === 31);
    assert.deepEqual([new Set(answers().slice(0, 30)).size, new Set(answers()).size], [1, 2]);
  });
}
