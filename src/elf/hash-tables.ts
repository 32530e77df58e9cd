import { malformed } from '../support/errors.js';
import type { ElfFile } from './file.js';

export interface GnuHashTable {
  readonly size: number;
  /** Symbols below this index are not hashed. */
  readonly firstHashed: number;
  /** One past the last hashed symbol, or `firstHashed` if there is none. */
  readonly symbolCount: number;
  readonly bucketsOffset: number;
  readonly bucketCount: number;
}

/** A GNU hash table does not state its size: it ends where the chain of its last bucket ends. */
export function readGnuHashTable(file: ElfFile, address: number): GnuHashTable {
  const reader = file.readerAt(address, 'GNU hash table');
  const [bucketCount, firstHashed, bloomWords] = [reader.u32(), reader.u32(), reader.u32()];
  reader.skip(4 + bloomWords * 8);
  const bucketsOffset = reader.position;
  let lastChain = 0;
  for (let bucket = 0; bucket < bucketCount; bucket++) lastChain = Math.max(lastChain, reader.u32());
  let symbolCount = firstHashed;
  if (lastChain !== 0) {
    if (lastChain < firstHashed) throw malformed('GNU hash table', 'a bucket points before the first hashed symbol');
    reader.skip((lastChain - firstHashed) * 4);
    for (symbolCount = lastChain + 1; (reader.u32() & 1) === 0;) symbolCount++;
  }
  return { size: reader.position, firstHashed, symbolCount, bucketsOffset, bucketCount };
}

export interface SysvHashTable {
  readonly size: number;
  readonly bucketCount: number;
  readonly symbolCount: number;
}

export function readSysvHashTable(file: ElfFile, address: number): SysvHashTable {
  const reader = file.readerAt(address, 'symbol hash table');
  const [bucketCount, symbolCount] = [reader.u32(), reader.u32()];
  reader.skip((bucketCount + symbolCount) * 4);
  return { size: reader.position, bucketCount, symbolCount };
}
