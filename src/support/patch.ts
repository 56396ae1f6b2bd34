export type Method = (this: unknown, ...args: unknown[]) => unknown;

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return (
    Object(value) === value &&
    names.every((name) => typeof Reflect.get(value as object, name) === 'function')
  );
}

/**
 * Replaces a method by one that calls `around`, and returns what undoes that. This is the one way in which
 * reqstats changes a function of its host, and docs/architecture.md lists each use.
 *
 * A method that the target inherits is looked up at each call, since a tracer may patch its class later.
 * A method of its own keeps its name, length and properties. A frozen target is left as it is.
 */
export function patch<Target extends object, Self = Target>(
  target: Target,
  name: string,
  around: (original: Method, self: Self, args: unknown[]) => unknown,
  enumerable = false,
): () => void {
  const own = Object.getOwnPropertyDescriptor(target, name);
  const original = own && (Reflect.get(target, name) as Method);
  const prototype = Object.getPrototypeOf(target);
  function patched(this: Self, ...args: unknown[]): unknown {
    return around(original ?? prototype[name], this, args);
  }
  if (original) {
    Object.setPrototypeOf(patched, original);
    for (const key of ['name', 'length']) Reflect.deleteProperty(patched, key);
  }
  Reflect.defineProperty(target, name, {
    configurable: true,
    writable: true,
    enumerable: own?.enumerable ?? enumerable,
    value: patched,
  });
  return () => {
    // Whoever has patched it since still calls ours.
    if (Reflect.get(target, name) !== patched) return;
    if (own) Reflect.defineProperty(target, name, own);
    else Reflect.deleteProperty(target, name);
  };
}

/** Calls `see` with the instance's property whenever that has a value: now, and as it is set. */
export function watch<Target extends object, Name extends keyof Target>(
  target: Target,
  name: Name,
  see: (value: NonNullable<Target[Name]>) => unknown,
): void {
  const own = Object.getOwnPropertyDescriptor(target, name);
  let value = target[name];
  Object.defineProperty(target, name, {
    configurable: true,
    enumerable: true,
    get: own?.get ?? (() => value),
    set(given: Target[Name]): void {
      own?.set?.call(target, given);
      value = given;
      if (given) see(given);
    },
  });
  if (value) see(value);
}
