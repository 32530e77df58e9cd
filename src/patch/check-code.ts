// The machine code of a check, in three tiers. The inline test lets the module's own vtables through. What it
// refuses goes to a probe of the registry, which holds those of other modules. The run time's `verify` decides the rest.
import { WORD } from '../elf/constants.js';
import type { CheckCatalogue, CompiledCheck } from '../runtime/checks.js';
import { Registry, RegistryEntry } from '../runtime/layout.js';
import { Label } from '../x86/emitter.js';
import { name32, name64, type Register } from '../x86/registers.js';
import type { UnwoundCode } from './unwound-code.js';

/** What the code of checks refers to. */
export interface CheckEnvironment {
  readonly catalogue: CheckCatalogue;
  readonly config: Label;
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

const MASK_BITS = 32;
const OPERAND_SIZES: Readonly<Record<number, string>> = { 1: 'byte', 2: 'word', 4: 'dword' };

/** Falls through if the vptr is one of the module's own that pass, and otherwise jumps to `miss`. */
export function emitInlineTest(
  code: UnwoundCode,
  environment: CheckEnvironment,
  check: CompiledCheck,
  registers: CheckRegisters,
  miss: Label,
): void {
  const { members } = check;
  const [vptr, index] = [name64(registers.vptr), name64(registers.scratch[0])];
  if (members.length === 0 || environment.isTracing) return code.emitRelative('jmp $', miss);
  if (members.length <= 2) {
    const pass = new Label();
    for (const member of members) {
      code.emitRelative(`lea ${index}, [rip + $]`, member.address);
      code.emit(`cmp ${vptr}, ${index}`);
      if (member === members.at(-1)) code.emitRelative('jne $', miss);
      else code.emitRelative('je $', pass);
    }
    return void code.mark(pass);
  }
  const top = members.at(-1)!.address;
  const highestIndex = (top - members[0].address) / WORD;
  code.emitRelative(`lea ${index}, [rip + $]`, top);
  code.emit(`sub ${index}, ${vptr}`);
  code.emit(`ror ${index}, 3`); // a misaligned vptr becomes huge, as does one above the top
  code.emit(`cmp ${index}, $`, highestIndex);
  code.emitRelative('ja $', miss);
  if (highestIndex >= MASK_BITS) return emitTableTests(code, environment, check, registers, miss);
  const mask = members.reduce((bits, { address }) => bits | (1 << ((top - address) / WORD)), 0);
  code.emit(`mov ${name32(registers.scratch[1])}, $`, mask);
  code.emit(`bt ${name32(registers.scratch[1])}, ${name32(registers.scratch[0])}`);
  code.emitRelative('jnc $', miss);
}

function emitTableTests(
  code: UnwoundCode,
  { catalogue, config }: CheckEnvironment,
  { members, runs, needsSlotTest, demand }: CompiledCheck,
  { scratch }: CheckRegisters,
  miss: Label,
): void {
  const [index, table] = scratch.map(name64);
  const [number, difference] = scratch.map(name32);
  const skipped = catalogue.window.indexOf(members.at(-1)!.address);
  const entryOf = ({ offset, entrySize }: CheckCatalogue['numbers']): string => {
    code.emitRelative(`lea ${table}, [rip + $]`, { base: config, offset: offset + skipped * entrySize });
    return `${OPERAND_SIZES[entrySize]} ptr [${table} + ${index} * ${entrySize}]`;
  };
  if (needsSlotTest) {
    code.emit(`cmp ${entryOf(catalogue.slotCounts)}, ${demand.slot}`);
    code.emitRelative('jbe $', miss);
  }
  if (runs.length === 0) return;
  code.emit(`${catalogue.numbers.entrySize === 4 ? 'mov' : 'movzx'} ${number}, ${entryOf(catalogue.numbers)}`);
  const pass = new Label();
  for (const run of runs) {
    code.emit(`lea ${difference}, [${index} + $]`, -run.first);
    code.emit(`cmp ${difference}, $`, run.count);
    if (run === runs.at(-1)) code.emitRelative('jae $', miss);
    else code.emitRelative('jb $', pass);
  }
  code.mark(pass);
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
    const [home, registry] = registers.scratch.map(name64);
    const field = (offset: number): string => `[${registry} + ${home} + ${offset}]`;
    const home32 = name32(registers.scratch[0]);
    if (check.tag === 0) code.emit(`lea ${home32}, [${vptr} + ${vptr}]`);
    else
      code.emit(
        `lea ${home32}, [${vptr} + ${vptr} + $]`,
        Math.imul(check.tag, Registry.TAG_STEP) & environment.registryMask,
      );
    code.emit(`and ${home32}, $`, environment.registryMask);
    code.emitRelative(`lea ${registry}, [rip + $]`, environment.registry);
    code.emit(`cmp ${field(RegistryEntry.vptr)}, ${vptr}`);
    code.emitShort('jne $', miss);
    code.emit(`cmp dword ptr ${field(RegistryEntry.tag)}, $`, check.tag);
    code.emitShort('jne $', miss);
    code.emit(`cmp dword ptr ${field(RegistryEntry.slotCount)}, $`, check.demand.slot);
    code.emitShort('jbe $', miss);
    code.mark(pass);
    goOn();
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
