// These programs start an app, and pass its requests on. The preload reaches them too, and must not take them for the app.

import { node } from '../support/node.js';
import { recording } from './state.js';

const PM2 = /\/(?:bin\/pm2|pm2\/lib\/Daemon\.js|pm2-(?:runtime|dev|docker))$/;
/** Their app runs in a thread. */
const DEV_PROXIES = /\/(?:\.bin\/|node_modules\/)(?:nitro|nitropack)(?:\/|$)/;

export function isLauncher(): boolean {
  const [, main = '', command] = process.argv.map((word) => word.replaceAll('\\', '/'));
  return (
    PM2.test(main) || (DEV_PROXIES.test(main) && command === 'dev' && node.threads.isMainThread)
  );
}

/** PM2's daemon outlives `reqstats run`, and would hand the preload to every app that it ever starts. */
export function leaveDaemonAlone(preload: string): void {
  const { env, argv } = process;
  // Only `reqstats run` sets this variable.
  if (!env.REQSTATS_INSPECTOR || !/[/\\]\.?bin[/\\]pm2$/.test(argv[1] ?? '')) return;
  env.NODE_OPTIONS = env.NODE_OPTIONS?.replace(
    /--conditions=reqstats:\S* ?| ?--require "[^"]*register[/\\]+index\.js"/g,
    '',
  );
  delete env.REQSTATS_INSPECTOR;
  recording.say(
    `PM2's daemon starts your app, so nothing is recorded. Run this without reqstats run: METRICS_SINK=prometheus: pm2 start app.js --node-args="--require ${preload}"`,
  );
}
