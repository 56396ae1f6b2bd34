// The far ends of the sinks that send somewhere.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { freePort, listen, startNode, tempFolder, until } from './common.js';

export async function udpAgent(t) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 22 });
  const datagrams = [];
  socket.on('message', (bytes) => datagrams.push(bytes));
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  t.after(() => socket.close());
  const lines = (prefix = '') =>
    datagrams
      .flatMap((bytes) => bytes.toString().split('\n'))
      .filter((line) => line.startsWith(prefix));
  /** Resolves once all that was sent before has arrived. */
  async function settled() {
    const mark = `mark ${Math.random()}`;
    socket.send(mark, socket.address().port, '127.0.0.1');
    await until(() => lines(mark).length, 'the agent', 600_000);
  }
  return { port: socket.address().port, datagrams, lines, settled };
}

/** The real daemon. `read('counters')` asks its management port. */
export async function statsdDaemon(t) {
  const [port, managementPort] = [await freePort(), await freePort()];
  const config = join(tempFolder(t), 'config.js');
  const settings = {
    address: '127.0.0.1',
    port,
    mgmt_address: '127.0.0.1',
    mgmt_port: managementPort,
    flushInterval: 3_600_000,
    backends: [],
  };
  writeFileSync(config, JSON.stringify(settings));
  // The daemon logs with util.log, which Node 24 no longer has.
  const shim = 'data:text/javascript,import util from "node:util"; util.log = console.log';
  await startNode(t, ['--import', shim, 'node_modules/statsd/stats.js', config]).printed(
    /server is up/,
  );
  async function read(what) {
    const socket = connect(managementPort, '127.0.0.1').setEncoding('utf8');
    socket.write(`${what}\n`);
    let text = '';
    for await (const chunk of socket) {
      text += chunk;
      if (text.endsWith('END\n\n')) break;
    }
    // The daemon prints JavaScript, and cuts long arrays short.
    const json = text
      .replace('END', '')
      .replaceAll("'", '"')
      .replace(/([{,]\s*)([\w$]+):/g, '$1"$2":');
    return JSON.parse(json);
  }
  await until(() => read('gauges').catch(() => undefined));
  return { port, read };
}

const SPAN_FIELDS = {
  traceId: (id) => /^([\da-f]{16}){1,2}$/.test(id),
  id: (id) => /^[\da-f]{16}$/.test(id),
  parentId: (id) => /^[\da-f]{16}$/.test(id),
  name: (name) => name === name.toLowerCase(),
  kind: (kind) => ['CLIENT', 'SERVER', 'PRODUCER', 'CONSUMER'].includes(kind),
  timestamp: (micros) => Number.isInteger(micros) && Math.abs(micros / 1000 - Date.now()) < 600_000,
  duration: (micros) => Number.isInteger(micros) && micros >= 1,
  localEndpoint: ({ serviceName }) =>
    serviceName !== '' && serviceName === serviceName.toLowerCase(),
  tags: (tags) => Object.values(tags).every((value) => typeof value === 'string'),
};

/** Checks each span against Zipkin's v2 API. A bad post is refused, and fails the test. */
export async function zipkinServer(t) {
  const server = { spans: [], posts: [], faults: [] };
  server.url = await listen(t, async (req, res) => {
    try {
      assert.deepEqual(
        [req.method, req.url, req.headers['content-type']],
        ['POST', '/api/v2/spans', 'application/json'],
      );
      const spans = JSON.parse(Buffer.concat(await req.toArray()));
      for (const span of spans) {
        assert.ok(span.traceId && span.id && span.id !== span.parentId);
        for (const [key, value] of Object.entries(span))
          assert.ok(SPAN_FIELDS[key]?.(value), `bad ${key}`);
      }
      server.posts.push(req.headers);
      server.spans.push(...spans);
      res.writeHead(202).end();
    } catch (error) {
      server.faults.push(error);
      res.writeHead(400).end();
    }
  });
  t.after(() => assert.deepEqual(server.faults, []));
  return server;
}

export function otelSdk() {
  const { MeterProvider, MetricReader } = createRequire(import.meta.url)(
    '@opentelemetry/sdk-metrics',
  );
  class PullReader extends MetricReader {
    async onShutdown() {}
    async onForceFlush() {}
  }

  const reader = new PullReader();
  const provider = new MeterProvider({ readers: [reader] });
  async function read(name) {
    const { resourceMetrics } = await reader.collect();
    return resourceMetrics.scopeMetrics
      .flatMap((scope) => scope.metrics)
      .find(({ descriptor }) => descriptor.name === name);
  }
  return { provider, read };
}

export function readCsv(path) {
  return parse(readFileSync(path), { columns: true, bom: true });
}
