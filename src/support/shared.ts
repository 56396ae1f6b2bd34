/**
 * One value for the whole process, however many copies of the package are loaded (ESM beside
 * CommonJS, or two installs). A change to what a key holds needs a new key.
 */
export function shared<T>(key: string, create: () => T): T {
  const slots = globalThis as unknown as Record<symbol, T | undefined>;
  const slot = Symbol.for(`reqstats.${key}`);
  slots[slot] ??= create();
  return slots[slot];
}
