// Builds the first release from this repository's history, and installs its tarball beside today's
// code as "reqstats-first", with that commit's API report.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

const COMMIT = 'ab8ad0c';
const TARGET = resolve('node_modules/reqstats-first');

if (!existsSync(join(TARGET, 'api-report.txt'))) {
  const folder = mkdtempSync(join(tmpdir(), 'reqstats-'));
  const run = (command, ...args) => execFileSync(command, args, { cwd: folder, stdio: 'pipe' });
  try {
    execFileSync('git', ['archive', '--output', join(folder, 'source.tar'), COMMIT]);
    run('tar', '-xf', 'source.tar');
    symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
    run('npm', 'pack');
    mkdirSync(TARGET, { recursive: true });
    run('tar', '-xzf', 'reqstats-0.1.0.tgz', '--strip-components=1', '-C', TARGET);
    cpSync(join(folder, 'api-report.txt'), join(TARGET, 'api-report.txt'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
