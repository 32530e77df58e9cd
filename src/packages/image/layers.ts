// Reads an image's layer, and makes the one that holds its hardened files.
import { posix } from 'node:path';
import type { FileSystem } from '../file-system.js';
import { type Filter, gunzip, unzstd } from '../filters.js';
import type { Changes } from '../model.js';
import { bytesOf, type Extent, partOf, type Piece } from '../pieces.js';
import { END_OF_TAR, hardLinkLike, type Member, memberLike, readTar, type Tar, unpackTar } from '../tar.js';
import type { WorkFolder } from '../work-folder.js';

/** By their first bytes in hexadecimal, as Docker's `manifest.json` gives no media types. zstd may start with a gap. */
const DECOMPRESSORS: readonly [RegExp, Filter][] = [
  [/^1f8b/, gunzip],
  [/^(28b52ffd|5.2a4d18)/, unzstd],
];

export async function readLayer(blob: Extent, work: WorkFolder): Promise<Tar> {
  const magic = (await bytesOf(partOf(blob, 0, 4))).toString('hex');
  const decompress = DECOMPRESSORS.find(([pattern]) => pattern.test(magic))?.[1];
  return decompress ? unpackTar(decompress(work.read([blob])), work) : readTar(blob, work);
}

/**
 * The changed files under all their names, or undefined if there is none. The folders above them are repeated, as
 * overlayfs takes a folder's owner and mode from the top layer that has it.
 */
export async function layerOfChanges(root: FileSystem, changes: Changes): Promise<Piece[] | undefined> {
  const listed = root.list();
  const needed = new Set<string>();
  for (const [path, member] of listed)
    if (changes.has(member)) for (let part = path; part !== '.'; part = posix.dirname(part)) needed.add(part);
  if (needed.size === 0) return undefined;

  const pieces: Piece[] = [];
  const firstNames = new Map<Member, string>();
  for (const [path, member] of listed) {
    if (!needed.has(path)) continue;
    const firstName = firstNames.get(member);
    if (member.type === 'folder') pieces.push(...(await memberLike(member, `${path}/`)));
    else if (firstName !== undefined) pieces.push(...(await hardLinkLike(member, path, firstName)));
    else pieces.push(...(await memberLike(member, path, changes.get(member))));
    firstNames.set(member, firstName ?? path);
  }
  return [...pieces, END_OF_TAR];
}
