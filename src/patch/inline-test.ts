// The first of a check's three tiers: the inline test, which lets the module's own vtables through. What it refuses goes
// to a probe of the process's map, and the run time's `verify` decides the rest.
import type { SlotOffset } from '../calls/model.js';
import { WORD } from '../elf/constants.js';
import type { CheckCatalogue, CompiledCheck, InlineTest, OwnTables } from '../runtime/tables/checks.js';
import type { LookupTable } from '../runtime/tables/lookup-tables.js';
import { Label } from '../x86/assemble/emitter.js';
import { name16, name32, name64, type Register } from '../x86/registers.js';
import type { UnwoundCode } from './unwound-code.js';

/** What the code of checks refers to. */
export interface CheckEnvironment {
  readonly catalogue: CheckCatalogue;
  readonly verify: number;
  /** The module's State, which leads to the process's map. */
  readonly state: number;
  readonly isStrict: boolean;
  /** Sends every check to the run time, which traces it. */
  readonly isTracing: boolean;
}

export interface CheckRegisters {
  readonly vptr: Register;
  readonly scratch: readonly [Register, Register];
  readonly slotOffset?: SlotOffset;
}

const OPERAND_SIZES: Readonly<Record<number, string>> = { 1: 'byte', 2: 'word', 4: 'dword' };

/** Whether an inline test could let anything through. Only a Descriptor says if a member pointer's slot is there. */
export function hasInlineTest(
  { isTracing }: CheckEnvironment,
  { test }: CompiledCheck,
  registers: CheckRegisters,
): boolean {
  return !isTracing && !registers.slotOffset && (test.kind !== 'compare' || test.addresses.length > 0);
}

/** Falls through if the vptr is one of the module's own that pass, and otherwise jumps to `miss`. */
export function emitInlineTest(
  code: UnwoundCode,
  environment: CheckEnvironment,
  check: CompiledCheck,
  registers: CheckRegisters,
  miss: Label,
): void {
  const { test } = check;
  const [vptr, index] = [name64(registers.vptr), name64(registers.scratch[0])];
  if (!hasInlineTest(environment, check, registers)) return code.emitRelative('jmp $', miss);
  if (test.kind === 'shadow') {
    const place = `${name64(registers.scratch[1])} + ${index} + $`;
    code.emit(`movzx ${name32(registers.scratch[0])}, ${name16(registers.vptr)}`);
    code.emitRelative(`lea ${name64(registers.scratch[1])}, [rip + $]`, environment.catalogue.shadow!.label);
    code.emit(`cmp [${place}], ${vptr}`, test.offset);
    code.emitRelative('jne $', miss);
    if (test.bit === undefined) return;
    code.emit(`test byte ptr [${place}], ${1 << (test.bit % 8)}`, (test.bit >> 3) - WORD);
    return code.emitRelative('jz $', miss);
  }
  if (test.kind === 'compare') {
    const pass = new Label();
    for (const address of test.addresses) {
      code.emitRelative(`lea ${index}, [rip + $]`, address);
      code.emit(`cmp ${vptr}, ${index}`);
      if (address === test.addresses.at(-1)) code.emitRelative('jne $', miss);
      else code.emitShort('je $', pass);
    }
    return void code.mark(pass);
  }
  const tables = environment.catalogue.tablesOf(check.demand);
  const { wordSize } = tables.points;
  code.emitRelative(`lea ${index}, [rip + $]`, test.top);
  code.emit(`sub ${index}, ${vptr}`);
  code.emit(`ror ${index}, ${Math.log2(wordSize)}`); // a misaligned vptr becomes huge, as does one above the top
  code.emit(`cmp ${index}, $`, (test.top - test.bottom) / wordSize);
  code.emitRelative('ja $', miss);
  if (test.kind === 'tables') return emitTableTests(code, tables, test, check.demand.slot, registers, miss);
  code.emit(`mov ${name32(registers.scratch[1])}, $`, test.mask);
  code.emit(`bt ${name32(registers.scratch[1])}, ${name32(registers.scratch[0])}`);
  code.emitRelative('jnc $', miss);
}

function emitTableTests(
  code: UnwoundCode,
  { points, classTable, numberGroups }: OwnTables,
  { top, runs, testsSlot }: Extract<InlineTest, { kind: 'tables' }>,
  slot: number,
  { scratch }: CheckRegisters,
  miss: Label,
): void {
  const [index, base] = scratch.map(name64);
  const [group, difference] = scratch.map(name32);
  const pointAt = (table: Pick<LookupTable, 'label' | 'offsetOf'>, bias = 0): void =>
    code.emitRelative(`lea ${base}, [rip + $]`, { base: table.label, offset: table.offsetOf(top) + bias });
  if (testsSlot) {
    // The entry is compared as the high half of four bytes, since a 16-bit immediate stalls Intel's decoders.
    pointAt(points, -2);
    code.emit(`cmp dword ptr [${base} + ${index} * 2], $`, points.leastEntryWith(slot) << 16);
    code.emitRelative('jb $', miss);
  }
  if (runs.length === 0) return;
  const { entrySize } = classTable;
  pointAt(classTable);
  const entry = `${OPERAND_SIZES[entrySize]} ptr [${base} + ${index} * ${entrySize}]`;
  code.emit(`${entrySize === 4 ? 'mov' : 'movzx'} ${group}, ${entry}`);
  const pass = new Label();
  for (const run of runs) {
    const { first, count } = numberGroups.ofRun(run);
    if (count > 1) code.emit(`lea ${difference}, [${index} + $]`, -first);
    code.emit(`cmp ${count > 1 ? difference : group}, $`, count > 1 ? count : first);
    if (run === runs.at(-1)) code.emitRelative(count > 1 ? 'jae $' : 'jne $', miss);
    else code.emitShort(count > 1 ? 'jb $' : 'je $', pass);
  }
  code.mark(pass);
}
