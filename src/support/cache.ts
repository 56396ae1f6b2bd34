/** Returns what `make` gave for this key. A full cache is emptied, and a `make` that threw is not tried again. */
export function cached<T>(cache: Map<string, T>, key: string, most: number, make: () => T): T {
  if (cache.has(key)) return cache.get(key) as T;
  if (cache.size >= most) cache.clear();
  cache.set(key, undefined as T);
  return cache.set(key, make()).get(key) as T;
}
