// Runs the *.test.js files of the folders given. Node 20 takes no globs, and Node 22 no folders.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

/** The folders whose tests need only Node, and the default. */
const PLAIN = ['cli', 'clients', 'docs', 'metrics', 'middleware', 'sinks'].map((name) =>
  join('test', name),
);
const flags = process.argv.slice(2).filter((word) => word.startsWith('-'));
const given = process.argv.slice(2).filter((word) => !word.startsWith('-'));
const files = (given.length > 0 ? given : PLAIN).flatMap((folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.test.js'))
    .map((name) => join(folder, name)),
);
// Most of the time is spent waiting, on sockets and on Cloud Monitoring's spacing rule.
const options = ['--test', '--test-reporter=spec', '--test-concurrency=3', '--test-timeout=600000'];
const { status } = spawnSync(process.execPath, [...options, ...flags, ...files], {
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
