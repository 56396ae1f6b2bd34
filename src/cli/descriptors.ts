import { closeSync, readdirSync, readlinkSync } from 'node:fs';

const FOLDER = '/proc/self/fd';

/**
 * The descriptors above 2 that this process was started with, such as systemd's sockets. Node would keep
 * them from a child. Call it before anything is opened. It finds them only on Linux.
 */
export function inheritedDescriptors(): { fd: number; release(): void }[] {
  if (process.platform !== 'linux') return [];
  const targets = new Map<number, string>();
  for (const name of orNone(() => readdirSync(FOLDER)) ?? []) {
    const target = orNone(() => readlinkSync(`${FOLDER}/${name}`));
    if (target) targets.set(Number(name), target);
  }
  const standard = [0, 1, 2].map((fd) => targets.get(fd));
  // Node's own are event descriptors, and pipes of which it has both ends.
  const isNodes = (fd: number, target: string): boolean =>
    target.startsWith('anon_inode:') ||
    (target.startsWith('pipe:') &&
      !standard.includes(target) &&
      [...targets].some(([other, same]) => other !== fd && same === target));
  return [...targets]
    .filter(([fd, target]) => fd > 2 && !isNodes(fd, target))
    .map(([fd, target]) => ({
      fd,
      // The other end must see it when the command closes its copy.
      release: () => /^(?:pipe|socket):/.test(target) && closeSync(fd),
    }));
}

function orNone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
