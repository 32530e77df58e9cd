import { createHash } from 'node:crypto';
import type { Module } from '../elf/module.js';

const BUILD_LENGTH = 16;

/** Names a build by its code, which `strip` leaves alone. */
export function buildOf({ file, memory }: Module): string {
  const hash = createHash('sha256');
  for (const { start, end } of memory.code) hash.update(file.bytesAt(start, end - start, 'code'));
  return hash.digest('hex').slice(0, BUILD_LENGTH);
}
