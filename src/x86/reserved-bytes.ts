// Bytes of code that someone else will write: the loader, a tracer or a live patcher. They must stay where they are.
// The file's own lists give most of them. A list may be lost or never made, so no-ops are also judged by their looks.
import { WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { mergeRanges, type Range, upperBound } from '../support/collections.js';
import { int64At } from '../support/numbers.js';
import { displacementAt, formAt } from './decode/decoder.js';
import { type Form, Op } from './decode/forms.js';

const XRAY_ENTRY = { size: 32, version: 18 };
const FIRST_RELATIVE_XRAY_VERSION = 2;
const XRAY_SLED_SIZE = 11;
const SHORT_JUMP = 0xeb;
/** Arrays of addresses, from -fpatchable-function-entry, -mrecord-mcount and -mrecord-return. */
const SITE_LISTS = ['__patchable_function_entries', '__mcount_loc', '__return_loc'];
const LONGEST_SITE = 256;

export class ReservedBytes {
  private readonly ranges: readonly Range[];

  constructor(module: Module) {
    const relocated = module.relocations
      .filter(({ address }) => module.memory.isCode(address))
      .map(({ address }) => ({ start: address, end: address + WORD }));
    this.ranges = mergeRanges([...relocated, ...readXraySleds(module), ...readListedSites(module)]);
  }

  overlap(start: number, end: number): boolean {
    const before = upperBound(this.ranges, end - 1, (range) => range.start) - 1;
    return before >= 0 && this.ranges[before].end > start;
  }
}

/** An assembler aligns with no-ops whose displacement is zero. LLVM gives those that it plants another. */
export function isPlantedNop(bytes: Uint8Array, offset: number, form: Form | undefined): boolean {
  return form?.op === Op.Nop && displacementAt(bytes, offset, form) !== 0;
}

/** The addresses of the entries of the sections with these names. */
function entriesOf({ file }: Module, names: readonly string[], entrySize: number): number[] {
  return names.flatMap((name) => {
    const section = file.section(name);
    if (!section || file.offsetOf(section.address, section.size) === undefined) return [];
    return Array.from({ length: section.size / entrySize }, (_, position) => section.address + position * entrySize);
  });
}

function readXraySleds(module: Module): Range[] {
  const { file, memory } = module;
  return entriesOf(module, ['xray_instr_map'], XRAY_ENTRY.size).flatMap((entry) => {
    const record = file.bytesAt(entry, XRAY_ENTRY.size, 'XRay map');
    const isRelative = record[XRAY_ENTRY.version] >= FIRST_RELATIVE_XRAY_VERSION;
    const start = isRelative ? entry + int64At(record, 0) : memory.addressAt(entry);
    const offset = start === undefined ? undefined : file.offsetOf(start, 2);
    if (start === undefined || offset === undefined) return [];
    // The sleds for events are longer, and start by jumping over themselves.
    const size = file.bytes[offset] === SHORT_JUMP ? 2 + file.bytes[offset + 1] : XRAY_SLED_SIZE;
    return { start, end: start + size };
  });
}

/** A site is one instruction, or a run of no-ops. */
function readListedSites(module: Module): Range[] {
  const { file, memory } = module;
  return entriesOf(module, SITE_LISTS, WORD).flatMap((entry) => {
    const start = memory.addressAt(entry);
    const offset = start === undefined ? undefined : file.offsetOf(start);
    if (start === undefined || offset === undefined) return [];
    const formAfter = (size: number): Form | undefined => formAt(file.bytes, offset + size, file.bytes.length);
    let size = 0;
    while (size < LONGEST_SITE && formAfter(size)?.op === Op.Nop) size += formAfter(size)!.length;
    return { start, end: start + (size || (formAfter(0)?.length ?? 1)) };
  });
}
