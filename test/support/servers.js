// Real Redis, PostgreSQL, MariaDB, MongoDB, nginx and Jaeger servers, each on loopback until its test ends.
import assert from 'node:assert/strict';
import { chownSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { freePort, send, start, tempFolder, until } from './common.js';
import { program } from './programs.js';

const NOBODY = 65_534;

/** A folder, and a way to start a server in it that is gone before the folder is. */
function homeOf(t, signal) {
  let server;
  t.after(() => server?.child.kill(signal) && server.exited);
  const folder = tempFolder(t);
  function run(path, args, options) {
    server = start(t, path, args, { cwd: folder, ...options });
    return server;
  }
  return { folder, run };
}

export async function startRedis(t, ...settings) {
  const port = await freePort();
  const flags = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', ...settings];
  await homeOf(t, 'SIGKILL')
    .run(program('redis-server'), flags)
    .printed(/Ready to accept/);
  return port;
}

/** Starts three nodes that share the slots, and gives their ports. */
export async function startRedisCluster(t, Redis) {
  const ranges = [
    [0, 5000],
    [5001, 10_000],
    [10_001, 16_383],
  ];
  const nodes = [];
  for (const range of ranges) {
    const bus = String(await freePort());
    const port = await startRedis(
      t,
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      bus,
      '--cluster-announce-ip',
      '127.0.0.1',
    );
    const client = new Redis(port, '127.0.0.1');
    await client.cluster('ADDSLOTSRANGE', ...range);
    await client.cluster('SET-CONFIG-EPOCH', nodes.length + 1);
    for (const other of nodes) await client.cluster('MEET', '127.0.0.1', other.port, other.bus);
    nodes.push({ port, bus, client });
  }
  for (const { client } of nodes) {
    await until(
      async () => (await client.cluster('INFO')).includes('state:ok'),
      'a cluster',
      30_000,
    );
    client.disconnect();
  }
  return nodes.map(({ port }) => port);
}

/** Gives its URL. PostgreSQL refuses to run as root. */
export async function startPostgres(t, ...settings) {
  const { folder, run } = homeOf(t, 'SIGQUIT');
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(folder, NOBODY, NOBODY);
  const made = await run(
    program('initdb', 'postgresql'),
    '-D data -U test -A trust --no-sync --no-locale'.split(' '),
    user,
  ).exited;
  assert.equal(made.code, 0, made.stderr);
  const port = await freePort();
  const flags = [
    '-D',
    'data',
    '-h',
    '127.0.0.1',
    '-p',
    String(port),
    '-k',
    folder,
    '-F',
    ...settings,
  ];
  await run(program('postgres', 'postgresql'), flags, user).printed(/ready to accept connections/);
  return `postgres://test@127.0.0.1:${port}/postgres`;
}

/** Gives its URL. */
export async function startMariaDb(t) {
  const { folder, run } = homeOf(t, 'SIGKILL');
  const flags = ['--no-defaults', `--datadir=${folder}/data`, `--user=${userInfo().username}`];
  const made = await run(program('mariadb-install-db', 'mariadb-server'), flags).exited;
  assert.equal(made.code, 0, made.stderr);
  const port = await freePort();
  await run(program('mariadbd', 'mariadb-server'), [
    ...flags,
    '--bind-address=127.0.0.1',
    `--port=${port}`,
    `--socket=${folder}/socket`,
    '--skip-grant-tables',
  ]).printed(/ready for connections/);
  return `mysql://root@127.0.0.1:${port}/test`;
}

/** A replica set of one, since transactions need a set. Gives its URL. */
export async function startMongoDb(t, { MongoClient }) {
  const { folder, run } = homeOf(t, 'SIGKILL');
  const host = `127.0.0.1:${await freePort()}`;
  const flags = `--bind_ip 127.0.0.1 --port ${host.split(':')[1]} --replSet test --nounixsocket --setParameter enableTestCommands=1`;
  await run(program('mongod', 'mongodb', 'conda-forge'), [
    '--dbpath',
    folder,
    ...flags.split(' '),
  ]).printed(/Waiting for connections/);
  const client = new MongoClient(`mongodb://${host}/?directConnection=true`);
  const admin = client.db('admin');
  await admin.command({ replSetInitiate: { _id: 'test', members: [{ _id: 0, host }] } });
  await until(async () => (await admin.command({ hello: 1 })).isWritablePrimary);
  await client.close();
  return `mongodb://${host}/test`;
}

/** A proxy for the app, as it is commonly set up. Gives its URL. */
export async function startNginx(t, appUrl) {
  const { folder, run } = homeOf(t, 'SIGKILL');
  const address = `127.0.0.1:${await freePort()}`;
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid pid; error_log stderr crit;
    events { worker_connections 4096; }
    http {
      access_log off; ${paths.join(' ')}
      map $http_upgrade $hop { default upgrade; '' close; }
      server {
        listen ${address} backlog=4096;
        location /up { return 200; }
        location / {
          proxy_pass ${appUrl}; proxy_http_version 1.1; proxy_next_upstream off;
          proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $hop;
        }
      }
    }`,
  );
  const { child, output } = run(program('nginx', 'nginx-light'), [
    '-p',
    folder,
    '-c',
    'nginx.conf',
    '-e',
    'stderr',
  ]);
  await until(() => {
    assert.equal(child.exitCode, null, output.stderr);
    return send(`http://${address}/up`).catch(() => false);
  });
  return `http://${address}`;
}

/** Jaeger, which takes spans by Zipkin's API at `url`. `spansOf` reads a trace back from it. */
export async function startJaeger(t) {
  const [collector, zipkin, query] = await Promise.all([freePort(), freePort(), freePort()]);
  const ports = {
    'collector.grpc-server.host-port': collector,
    'collector.zipkin.host-port': zipkin,
    'query.http-server.host-port': query,
    // It would open these on every interface.
    'admin.http.host-port': 0,
    'collector.http-server.host-port': 0,
    'http-server.host-port': 0,
    'processor.jaeger-binary.server-host-port': 0,
    'processor.jaeger-compact.server-host-port': 0,
    'processor.zipkin-compact.server-host-port': 0,
    'query.grpc-server.host-port': 0,
  };
  await homeOf(t, 'SIGKILL')
    .run(
      program('jaeger-all-in-one', 'jaeger-all-in-one', 'conda-forge'),
      Object.entries(ports).map(([flag, port]) => `--${flag}=127.0.0.1:${port}`),
      { env: { JAEGER_DISABLED: 'true' } },
    )
    .printed(/"status":"ready"/);
  const spansOf = (traceId, count) =>
    until(async () => {
      const { text } = await send(`http://127.0.0.1:${query}/api/traces/${traceId}`);
      const { spans = [], processes } = JSON.parse(text).data?.[0] ?? {};
      if (spans.length < count) return undefined;
      return spans.map((span) => ({
        ...span,
        service: processes[span.processID].serviceName,
        tags: Object.fromEntries(span.tags.map(({ key, value }) => [key, value])),
      }));
    }, `${count} spans`);
  return { url: `zipkin://127.0.0.1:${zipkin}`, spansOf };
}
