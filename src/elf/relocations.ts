import { Allowance } from '../support/allowance.js';
import { ByteReader } from '../support/byte-reader.js';
import { InputError } from '../support/errors.js';
import { DT, R_X86_64, RELOCATION_SIZE, WORD } from './constants.js';
import type { DynamicTable } from './dynamic.js';
import type { ElfFile } from './file.js';

export interface Relocation {
  readonly address: number;
  /** One of `R_X86_64`. */
  readonly type: number;
  /** An index into the dynamic symbols; 0 for none. */
  readonly symbolIndex: number;
  readonly addend: number;
}

export function parseRelocations(table: Buffer): Relocation[] {
  const reader = new ByteReader(table, 'relocation table');
  const relocations: Relocation[] = [];
  while (reader.position + RELOCATION_SIZE <= table.length) {
    relocations.push({ address: reader.u64(), type: reader.u32(), symbolIndex: reader.u32(), addend: reader.i64() });
  }
  return relocations;
}

/** Everything that the loader applies, with packed relative relocations spelt out. */
export function readDynamicRelocations(file: ElfFile, dynamic: DynamicTable): Relocation[] {
  if (dynamic.get(DT.REL) !== undefined) throw new InputError('relocations without addends (-z rel) are not supported');
  const table = (addressTag: number, sizeTag: number): Buffer =>
    file.bytesAt(dynamic.get(addressTag) ?? 0, dynamic.get(sizeTag) ?? 0, 'relocation table');
  return parseRelocations(table(DT.RELA, DT.RELASZ)).concat(
    parseRelocations(table(DT.JMPREL, DT.PLTRELSZ)),
    unpackRelative(file, table(DT.RELR, DT.RELRSZ)),
  );
}

/** An even word is an address to relocate; an odd one is a bitmap of the 63 words that follow. */
function unpackRelative(file: ElfFile, table: Buffer): Relocation[] {
  const relocations: Relocation[] = [];
  // Each relocates a word of the file, and none the same.
  const allowance = new Allowance(Math.floor(file.bytes.length / WORD), 'packed relocations');
  const relocate = (address: number): void => {
    allowance.spend(1);
    const addend = Number(file.bytesAt(address, WORD, 'packed relocation table').readBigInt64LE());
    relocations.push({ address, type: R_X86_64.RELATIVE, symbolIndex: 0, addend });
  };
  let next = 0;
  for (let at = 0; at + WORD <= table.length; at += WORD) {
    if ((table[at] & 1) === 0) {
      next = Number(table.readBigUInt64LE(at));
      relocate(next);
      next += WORD;
    } else {
      for (let bit = 1; bit < 64; bit++, next += WORD) if ((table[at + (bit >> 3)] >> (bit & 7)) & 1) relocate(next);
    }
  }
  return relocations;
}
