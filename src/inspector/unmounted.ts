import type { Reporter } from '../metrics/model/errors.js';
import { invalidConfig } from '../metrics/model/options.js';
import type { RequestRecord } from '../metrics/model/record.js';

/** Returns what looks through records for a 404 at the page's path, and then says once what to mount. */
export function watchForUnmounted(
  path: string,
  reporter: Reporter,
): (records: readonly RequestRecord[]) => void {
  const message = `inspector: the app answered 404 for ${path}. Mount endpoints(sink) before its routes, as in app.use(endpoints(sink)), or give the inspector a port.`;
  let hasReported = false;
  return (records) => {
    if (hasReported || !records.some((record) => record.status === 404 && record.path === path))
      return;
    hasReported = true;
    reporter.report(invalidConfig(message));
  };
}
