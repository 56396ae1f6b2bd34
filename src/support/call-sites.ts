/** A stack that is cut would give one site two chains of frames. */
const MAX_FRAMES = 200;

/** The running code's callers, innermost first. It takes microseconds, so ask rarely. */
export function callSites({ withAwaiting = false } = {}): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: unknown } = {};
  // `Reflect.set` does not throw where `Error` is frozen.
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
  Reflect.set(Error, 'prepareStackTrace', (_: unknown, sites: unknown) => sites);
  Error.captureStackTrace(holder, callSites);
  const { stack } = holder;
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return Array.isArray(stack) ? stack.filter((site) => withAwaiting || !site.isAsync()) : [];
}
