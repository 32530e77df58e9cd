// Gives a new file the owner, extended attributes and mode of the file that it was made from.
import { spawnSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { InputFile } from './input.js';
import { native } from './paths.js';

export type Source = Pick<InputFile, 'path' | 'stats'>;

const PERMISSIONS = 0o7777;
const SET_UID = 0o4000;
const SET_GID = 0o2000;
const NO_CP = 'GNU cp could not be run';

/**
 * Returns a warning for each thing that could not be kept. The order matters: a write or a change of owner clears
 * file capabilities and set-id bits, so the contents must be complete by now.
 */
export async function copyMetadata(
  source: Source,
  file: FileHandle,
  path: string,
  isReplacing: boolean,
): Promise<string[]> {
  const { uid, gid, mode } = source.stats;
  const warnings: string[] = [];
  // A user who may not give the file away may still belong to its group.
  await file.chown(uid, gid).catch(() => file.chown(-1, gid).catch(() => undefined));
  const owner = await file.stat();
  // As with `cp`, a copy of someone else's file is expected to belong to whoever made it.
  if (isReplacing && (owner.uid !== uid || owner.gid !== gid)) {
    warnings.push(`could not keep the owner ${uid}:${gid}; it is now ${owner.uid}:${owner.gid}`);
  }
  // Kept under another owner, these bits would hand out that owner's rights.
  const dropped = mode & ((owner.uid === uid ? 0 : SET_UID) | (owner.gid === gid ? 0 : SET_GID));
  if (dropped !== 0) warnings.push('dropped the set-id bits, as the owner could not be kept');

  const cause = copyAttributes(source.path, path);
  if (cause) warnings.push(`could not keep extended attributes, such as file capabilities: ${cause}`);

  const wanted = mode & PERMISSIONS & ~dropped;
  await file.chmod(wanted).catch(() => undefined);
  const actual = (await file.stat()).mode & PERMISSIONS;
  if (actual !== wanted)
    warnings.push(`could not keep the mode ${wanted.toString(8)}; it is now ${actual.toString(8)}`);
  return warnings;
}

/** Node has no interface to extended attributes or ACLs, and GNU cp has. Returns the cause of a failure. */
function copyAttributes(from: string, to: string): string | undefined {
  // "mode" brings the ACLs, and "ownership" makes cp drop the set-id bits where it must.
  const flags = ['--attributes-only', '--dereference', '--preserve=mode,ownership,xattr'];
  const descriptors: number[] = [];
  // An argument must be UTF-8, so a file with another name is handed over open, after the three standard streams.
  const spell = (path: string): string =>
    native(path) === path ? path : `/dev/fd/${2 + descriptors.push(openSync(native(path), 'r'))}`;
  try {
    const operands = [from, to].map(spell);
    const cp = spawnSync('cp', [...flags, '--', ...operands], { stdio: ['ignore', 'ignore', 'pipe', ...descriptors] });
    if (cp.error) return NO_CP;
    if (cp.status === 0) return undefined;
    return cp.stderr.toString().split('\n')[0].replace(/^cp: /, '').replaceAll(to, from) || NO_CP;
  } catch {
    return NO_CP;
  } finally {
    descriptors.forEach((descriptor) => closeSync(descriptor));
  }
}
