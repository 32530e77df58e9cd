// The machine code of a check, in three tiers. The inline test lets the module's own vtables through. What it
// refuses goes to a probe of the registry, which holds those of other modules. The run time's `verify` decides the rest.
import { WORD } from '../elf/constants.js';
import type { CheckCatalogue, CompiledCheck, InlineTest } from '../runtime/checks.js';
import { Registry, RegistryEntry } from '../runtime/layout.js';
import type { LookupTable } from '../runtime/lookup-tables.js';
import { Label } from '../x86/emitter.js';
import { name32, name64, type Register } from '../x86/registers.js';
import type { UnwoundCode } from './unwound-code.js';

/** What the code of checks refers to. */
export interface CheckEnvironment {
  readonly catalogue: CheckCatalogue;
  readonly verify: number;
  readonly registry: number;
  readonly registryMask: number;
  /** Sends every check to the run time, which traces it. */
  readonly isTracing: boolean;
}

export interface CheckRegisters {
  readonly vptr: Register;
  readonly scratch: readonly [Register, Register];
}

const OPERAND_SIZES: Readonly<Record<number, string>> = { 1: 'byte', 2: 'word', 4: 'dword' };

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
  if (environment.isTracing || (test.kind === 'compare' && test.addresses.length === 0))
    return code.emitRelative('jmp $', miss);
  if (test.kind === 'registry') {
    const field = emitHome(code, environment, registers, 0);
    code.emit(`and ${name32(registers.scratch[0])}, $`, environment.registryMask);
    code.emit(`cmp ${field(RegistryEntry.vptr)}, ${vptr}`);
    code.emitRelative('jne $', miss);
    code.emit(`cmp dword ptr ${field(RegistryEntry.slotCount)}, $`, check.demand.slot);
    return code.emitRelative('jbe $', miss);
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
  code.emitRelative(`lea ${index}, [rip + $]`, test.top);
  code.emit(`sub ${index}, ${vptr}`);
  code.emit(`ror ${index}, 3`); // a misaligned vptr becomes huge, as does one above the top
  code.emit(`cmp ${index}, $`, (test.top - test.bottom) / WORD);
  code.emitRelative('ja $', miss);
  if (test.kind === 'tables')
    return emitTableTests(code, environment.catalogue, test, check.demand.slot, registers, miss);
  code.emit(`mov ${name32(registers.scratch[1])}, $`, test.mask);
  code.emit(`bt ${name32(registers.scratch[1])}, ${name32(registers.scratch[0])}`);
  code.emitRelative('jnc $', miss);
}

function emitTableTests(
  code: UnwoundCode,
  { slotTable, slotRanks, classTable, numberGroups }: CheckCatalogue,
  { top, runs, testsSlot }: Extract<InlineTest, { kind: 'tables' }>,
  slot: number,
  { scratch }: CheckRegisters,
  miss: Label,
): void {
  const [index, base] = scratch.map(name64);
  const [group, difference] = scratch.map(name32);
  const entryOf = (table: LookupTable): string => {
    code.emitRelative(`lea ${base}, [rip + $]`, { base: table.label, offset: table.offsetOf(top) });
    return `${OPERAND_SIZES[table.entrySize]} ptr [${base} + ${index} * ${table.entrySize}]`;
  };
  if (testsSlot) {
    code.emit(`cmp ${entryOf(slotTable)}, $`, asSignedByte(slotRanks.ofSlot(slot)));
    code.emitRelative('jbe $', miss);
  }
  if (runs.length === 0) return;
  code.emit(`${classTable.entrySize === 4 ? 'mov' : 'movzx'} ${group}, ${entryOf(classTable)}`);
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

function asSignedByte(value: number): number {
  return (value << 24) >> 24;
}

/** Works out a pair's place in the registry, still to be masked. Returns how to address the fields there. */
function emitHome(
  code: UnwoundCode,
  { registry, registryMask }: CheckEnvironment,
  { vptr, scratch }: CheckRegisters,
  tag: number,
): (field: number) => string {
  const twice = `${name64(vptr)} + ${name64(vptr)}`;
  if (tag === 0) code.emit(`lea ${name32(scratch[0])}, [${twice}]`);
  else code.emit(`lea ${name32(scratch[0])}, [${twice} + $]`, Math.imul(tag, Registry.TAG_STEP) & registryMask);
  code.emitRelative(`lea ${name64(scratch[1])}, [rip + $]`, registry);
  return (field) => `[${name64(scratch[1])} + ${name64(scratch[0])} + ${field}]`;
}

/** Ends with `goOn`, which is reached only if the vptr passes. The stack must hold the site's return address. */
export function emitProbe(
  code: UnwoundCode,
  environment: CheckEnvironment,
  check: CompiledCheck,
  registers: CheckRegisters,
  goOn: () => void,
): void {
  const vptr = name64(registers.vptr);
  const miss = new Label();
  const pass = new Label();
  const hasProbe = check.tag !== undefined && !environment.isTracing;
  if (hasProbe) {
    const [home, home32] = [name64(registers.scratch[0]), name32(registers.scratch[0])];
    const field = emitHome(code, environment, registers, check.tag);
    const [look, other] = [code.mark(), new Label()];
    code.emit(`and ${home32}, $`, environment.registryMask);
    code.emit(`cmp ${field(RegistryEntry.vptr)}, ${vptr}`);
    code.emitShort('jne $', other);
    // A vptr that is in any set is a vtable.
    if (check.tag !== 0) {
      code.emit(`cmp dword ptr ${field(RegistryEntry.tag)}, $`, check.tag);
      code.emitShort('jne $', other);
    }
    code.emit(`cmp dword ptr ${field(RegistryEntry.slotCount)}, $`, check.demand.slot);
    code.emitShort('jbe $', miss);
    code.mark(pass);
    goOn();
    // Another pair has the place: try the next, unless this one is free.
    code.mark(other);
    code.emit(`cmp dword ptr ${field(RegistryEntry.slotCount)}, $`, 0);
    code.emit(`lea ${home32}, [${home} + $]`, RegistryEntry.size);
    code.emitShort('jne $', look);
  }
  code.mark(miss);
  code.emit(`push ${vptr}`);
  code.grewStack(WORD);
  code.emit('push $', check.record);
  code.grewStack(WORD);
  code.emitRelative('call $', environment.verify);
  code.grewStack(-2 * WORD);
  if (hasProbe) code.emitShort('jmp $', pass);
  else goOn();
}
