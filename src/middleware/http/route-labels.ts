/** Stands for a mount prefix whose declared form cannot be known. */
export const UNKNOWN_MOUNT = '(mount)';

/** A declared path, or a RegExp, below a prefix. A router's `/` is the prefix itself. */
export function joinRoute(prefix: string, path: unknown): string {
  return prefix + (path === '/' ? '' : path) || '/';
}
