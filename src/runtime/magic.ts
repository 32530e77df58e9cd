// The first bytes of a hardened file's tables: a signature, and then the name of their format.
import { createHash } from 'node:crypto';
import * as layout from './layout.js';

export const SIGNATURE = Buffer.from('VTVRW');

/** The formats 1 and 2, as big-endian numbers, come from before the name was derived. Those that are have the top bit. */
function formatName(): Buffer {
  const description = JSON.stringify(Object.entries(layout).sort(([a], [b]) => (a < b ? -1 : 1)));
  const name = createHash('sha256').update(description).digest().subarray(0, 3);
  name[0] |= 0x80;
  return name;
}

/** Hardened modules read each other's tables, and share a map, only if all eight bytes match. */
export const MAGIC = Buffer.concat([SIGNATURE, formatName()]);
