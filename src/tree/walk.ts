// Lists the regular files below a folder. It follows no link, and opens no device, FIFO or socket.
import { type BigIntStats, lstatSync, readdirSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { decodeName, native } from '../files/paths.js';
import { InputError } from '../support/errors.js';

export interface Entry {
  /** From the root. */
  readonly name: string;
  /** The same for all hard links to a file. */
  readonly identity: string;
  readonly size: number;
}

/** From statfs(2). Their files are the kernel's state; reading one can block, or take data from another reader. */
const KERNEL_FILE_SYSTEMS = new Set(
  Object.values({
    autofs: 0x187,
    binfmt: 0x42494e4d,
    bpf: 0xcafe4a11,
    cgroup: 0x27e0eb,
    cgroup2: 0x63677270,
    configfs: 0x62656570,
    debugfs: 0x64626720,
    devpts: 0x1cd1,
    efivarfs: 0xde5e81e4,
    fusectl: 0x65735543,
    hugetlbfs: 0x958458f6,
    mqueue: 0x19800202,
    nsfs: 0x6e736673,
    proc: 0x9fa0,
    pstore: 0x6165676c,
    securityfs: 0x73636673,
    selinuxfs: 0xf97cff8c,
    sysfs: 0x62656572,
    tracefs: 0x74726163,
  }),
);

export function walk(root: string, onFailure: (name: string, error: unknown) => void): Entry[] {
  const entries: Entry[] = [];
  const seenFolders = new Set<string>();
  const visit = (name: string, stats: BigIntStats, parentDevice?: bigint): void => {
    const path = native(join(root, name));
    if (!stats.isFile() && !stats.isDirectory()) return;
    if (stats.dev !== parentDevice && KERNEL_FILE_SYSTEMS.has(statfsSync(path).type)) return;
    const identity = `${stats.dev}:${stats.ino}`;
    if (stats.isFile()) entries.push({ name, identity, size: Number(stats.size) });
    // A bind mount shows a folder twice.
    if (stats.isFile() || seenFolders.has(identity)) return;
    seenFolders.add(identity);
    for (const each of readdirSync(path, 'buffer').map(decodeName).sort()) {
      const child = join(name, each);
      try {
        visit(child, lstatSync(native(join(root, child)), { bigint: true }), stats.dev);
      } catch (error) {
        if (!hasVanished(error)) onFailure(child, error);
      }
    }
  };
  const stats = statSync(root, { bigint: true });
  if (!stats.isDirectory()) throw new InputError('not a folder');
  visit('', stats);
  return entries;
}

export function hasVanished(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT';
}
