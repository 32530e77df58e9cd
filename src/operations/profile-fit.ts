// Whether a profile has records of some files, found out before any of them is analysed or changed.
import { ElfFile } from '../elf/file.js';
import { Module } from '../elf/module.js';
import { openInput } from '../files/input.js';
import { readSightings } from '../profile/records.js';
import { buildOf } from '../runtime/build-name.js';
import { findConfig } from '../runtime/manifest.js';

/** `unknown`: no original fits, but some file is hardened already, and so no longer shows its build. */
export type Fit = 'fits' | 'unknown' | 'none';

export async function fitOf(profile: readonly string[], paths: readonly string[]): Promise<Fit> {
  let fit: Fit = 'none';
  for (const path of paths) {
    const file = await identify(path);
    if (file?.isHardened) fit = 'unknown';
    else if (file && hasRecords(profile, file.build)) return 'fits';
  }
  return fit;
}

export function hasRecords(profile: readonly string[], build: string): boolean {
  return readSightings(profile, build) !== undefined;
}

/** Undefined for a file that cannot be read, which is reported when it is hardened. */
export async function identify(path: string): Promise<{ build: string; isHardened: boolean } | undefined> {
  try {
    const module = new Module(new ElfFile((await openInput(path)).contents));
    return { build: buildOf(module), isHardened: findConfig(module.file) !== undefined };
  } catch {
    return undefined;
  }
}
