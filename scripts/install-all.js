// Installs the packages that the linters, the further test suites and the benchmarks need.
import { execSync } from 'node:child_process';

for (const cwd of ['test/tools', 'test/ecosystem', 'test/system', 'test/hosts', 'bench'])
  execSync('npm ci --no-audit --no-fund', { cwd, stdio: 'inherit' });
// The one package whose install script is needed. It compiles SQLite, which would take minutes with the optimiser.
execSync('npm rebuild better-sqlite3 --ignore-scripts=false', {
  cwd: 'test/system',
  env: {
    ...process.env,
    npm_config_build_from_source: 'true',
    JOBS: 'max',
    CFLAGS: '-O0',
    CXXFLAGS: '-O0',
  },
  stdio: 'inherit',
});
