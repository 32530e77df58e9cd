// The first bytes of a hardened file's tables: a signature, and then the name of their format.
import { createHash } from 'node:crypto';
import * as layout from './layout.js';

export const SIGNATURE = Buffer.from('VTVRW');
export const FORMAT_NAME_SIZE = 3;

/**
 * Hardened modules read each other's tables, and share a map, only if all eight bytes match. The name is a hash of the
 * layout with its top bit set, which tells it from the formats that were numbered 1 and 2.
 */
export function magicNumber(): Buffer {
  const description = JSON.stringify(Object.entries(layout).sort(([a], [b]) => (a < b ? -1 : 1)));
  const name = createHash('sha256').update(description).digest().subarray(0, FORMAT_NAME_SIZE);
  name[0] |= 0x80;
  return Buffer.concat([SIGNATURE, name]);
}
