// The second tier of a check: one look into the process's map, for the vtables of any module and for C function tables.
// A writable hint says which module's record to look at, and is believed no further than that record bears it out. No
// memory of a module is read before the address is known to lie in it, as any other plugin may be on its way out.
import { isOfFamilies, NO_SLOT } from '../calls/model.js';
import { WORD } from '../elf/constants.js';
import type { CompiledCheck } from '../runtime/tables/checks.js';
import {
  Config,
  End,
  FunctionHint,
  Hinted,
  Hints,
  Limit,
  Loaded,
  Lookup,
  ProcessMap,
  State,
  Table,
  TableRun,
  VptrHint,
} from '../runtime/layout.js';
import { Label } from '../x86/assemble/emitter.js';
import { name16, name32, name64, Register } from '../x86/registers.js';
import type { CheckEnvironment, CheckRegisters } from './inline-test.js';
import type { UnwoundCode } from './unwound-code.js';

const MOST_PROBED_CLASSES = 4;
/** From the first hint to the first Lookup. */
const LOOKUPS = ProcessMap.LOOKUPS - Hints.vptrs;
const SPARE_REGISTERS = [Register.Rcx, Register.Rdx, Register.Rsi, Register.Rdi];

/** What a probe does once the vptr has passed. */
export interface Exits {
  readonly goOn: () => void;
  /** If set, it takes the place of `goOn` where the entry was judged, and finds that in the first scratch register. */
  readonly withEntry?: () => void;
}

/** The stack must hold the site's return address. */
export function emitProbe(
  code: UnwoundCode,
  environment: CheckEnvironment,
  check: CompiledCheck,
  registers: CheckRegisters,
  exits: Exits,
): void {
  new ProbeWriter(code, environment, check, registers, exits).write();
}

class ProbeWriter {
  private readonly pass = new Label();
  private readonly miss = new Label();

  constructor(
    private readonly code: UnwoundCode,
    private readonly environment: CheckEnvironment,
    private readonly check: CompiledCheck,
    private readonly registers: CheckRegisters,
    private readonly exits: Exits,
  ) {}

  write(): void {
    const { code, environment, check } = this;
    const { goOn, withEntry } = this.exits;
    if (environment.isTracing || check.demand.isRelative) {
      this.askRuntime();
      if (withEntry) {
        code.emitShort('jz $', this.pass);
        withEntry();
      }
      code.mark(this.pass);
      return goOn();
    }
    const keys = check.demand.classes.slice(0, MOST_PROBED_CLASSES).map((type) => environment.catalogue.keys.of(type));
    const isClosed = check.demand.strength === 'vtable' && !!check.demand.relaxations?.includes('closed');
    const asTable = isClosed || (check.demand.strength === 'table' && !environment.isStrict) ? new Label() : undefined;
    const otherClass = new Label();
    this.findDescriptor(asTable);
    const descriptor = this.testSlot();
    if (keys.length > 0) {
      code.emit(`cmp dword ptr [${descriptor} + 4], $`, keys[0]);
      code.emitShort('jne $', otherClass);
    }
    code.mark(this.pass);
    goOn();
    code.mark(this.miss);
    this.askRuntime();
    code.emitShort(withEntry ? 'jz $' : 'jmp $', this.pass);
    withEntry?.();
    code.mark(otherClass);
    if (keys.length > 0) this.testOtherKeys(keys, descriptor);
    if (!asTable) return;
    code.mark(asTable);
    if (isClosed) this.testHeldTable();
    this.testEntry();
  }

  private askRuntime(): void {
    const { code } = this;
    code.emit(`push ${name64(this.registers.vptr)}`);
    code.grewStack(WORD);
    code.emit('push $', this.check.record);
    code.grewStack(WORD);
    if (this.registers.slotOffset) this.passSlot();
    code.emitRelative('call $', this.environment.verify);
    code.grewStack(-WORD);
    code.emit(`pop ${name64(this.registers.scratch[0])}`);
    code.grewStack(-WORD);
  }

  /** In the upper half of the word that names the Check. */
  private passSlot(): void {
    const { code } = this;
    const [a, b] = this.registers.scratch;
    this.findSlot(a);
    code.emit(`mov ${name32(b)}, $`, Limit.SLOTS);
    code.emit(`cmp ${name64(a)}, ${name64(b)}`);
    code.emit(`cmova ${name32(a)}, ${name32(b)}`);
    code.emit(`mov [rsp + 4], ${name32(a)}`);
  }

  /** Of a member pointer. A misaligned or negative one becomes huge. */
  private findSlot(result: Register): void {
    const { register, bias } = this.registers.slotOffset!;
    this.code.emit(`lea ${name64(result)}, [${name64(register)} + $]`, bias);
    this.code.emit(`ror ${name64(result)}, 3`);
  }

  /** Returns the address expression of the Descriptor. */
  private testSlot(): string {
    const { code, miss } = this;
    const { scratch, slotOffset } = this.registers;
    const [a, b] = scratch.map(name64);
    const { slot } = this.check.demand;
    if (!slotOffset) {
      if (slot === NO_SLOT) code.emit(`test ${b}, ${b}`);
      else code.emit(`cmp dword ptr [${a} + ${b} * 8], $`, slot);
      code.emitShort('jbe $', miss);
      return `${a} + ${b} * 8`;
    }
    code.emit(`lea ${b}, [${a} + ${b} * 8]`);
    this.findSlot(scratch[0]);
    code.emit(`cmp ${a}, $`, Limit.SLOTS);
    code.emitShort('jae $', miss);
    code.emit(`cmp [${b}], ${name32(scratch[0])}`);
    code.emitShort('jbe $', miss);
    return b;
  }

  /** Leaves the Descriptor at `a + b * 8`. At `asTable`, a points to the vptr's hint. */
  private findDescriptor(asTable: Label | undefined): void {
    const { code, miss } = this;
    const { vptr, scratch } = this.registers;
    const [a, b] = scratch.map(name64);
    code.emit(`movzx ${name32(scratch[0])}, ${name16(vptr)}`);
    code.emitRelative(`sub ${a}, [rip + $]`, this.environment.state + State.negatedHints);
    code.emitShort('jnc $', miss);
    if (asTable) {
      code.emit(`test byte ptr [${a} + ${VptrHint.kind}], ${Hinted.TABLE}`);
      code.emitShort('jnz $', asTable);
    }
    // This reads the hint, and confines it to the Lookups, in one instruction.
    code.emit(`imul ${name16(scratch[0])}, word ptr [${a}], ${Lookup.size}`);
    code.emit(`mov ${b}, [${a} + $]`, LOOKUPS + Lookup.top);
    code.emit(`sub ${b}, ${name64(vptr)}`);
    code.emit(`ror ${b}, 3`);
    code.emit(`cmp ${b}, [${a} + $]`, LOOKUPS + Lookup.wordCount);
    code.emitShort('jae $', miss);
    code.emit(`mov ${a}, [${a} + $]`, LOOKUPS + Lookup.points);
    code.emit(`movsx ${b}, word ptr [${a} + ${b} * 2]`);
  }

  /** The Descriptor's first key is not the first of `keys`. */
  private testOtherKeys([first, ...others]: readonly number[], descriptor: string): void {
    const { code, pass } = this;
    const [a, b] = this.registers.scratch.map(name64);
    const [next, ended] = [new Label(), new Label()];
    code.emit(`lea ${b}, [${descriptor} + 4]`);
    const passedOver = code.mark();
    for (const key of others) {
      code.emit(`cmp dword ptr [${b}], $`, key);
      code.emitShort('je $', pass);
    }
    code.emit(`test byte ptr [${b}], 1`);
    code.emitShort('jz $', ended);
    code.mark(next);
    code.emit(`add ${b}, 4`);
    code.emit(`cmp dword ptr [${b}], $`, first);
    code.emitShort('jne $', passedOver);
    this.exits.goOn();
    code.mark(ended);
    const { demand } = this.check;
    if (isOfFamilies(demand) || demand.relaxations?.includes('foreign')) return this.passIfForeign();
    code.emit(`movsxd ${a}, dword ptr [${b}]`);
    code.emit(`add ${b}, ${a}`);
    code.emit(`cmp ${a}, ${End.ANY}`);
    code.emitShort('ja $', next);
    code.emitRelative('je $', pass);
    code.emitRelative('jmp $', this.miss);
  }

  /** For a check that admits any vtable of another module. */
  private passIfForeign(): void {
    const { code, registers } = this;
    const { top, wordCount } = this.environment.catalogue.absolute.points;
    const a = name64(registers.scratch[0]);
    code.emitRelative(`lea ${a}, [rip + $]`, top);
    code.emit(`sub ${a}, ${name64(registers.vptr)}`);
    code.emit(`cmp ${a}, $`, wordCount * WORD);
    code.emitRelative('jae $', this.pass);
    code.emitRelative('jmp $', this.miss);
  }

  private get map(): number {
    return this.environment.state + State.map;
  }

  private get spare(): Register {
    const { vptr, scratch } = this.registers;
    return SPARE_REGISTERS.find((register) => register !== vptr && !scratch.includes(register))!;
  }

  /**
   * The vptr must start a table of the module that its hint names, or lie in the data of an unhardened one. A
   * constant table passes at once. For any other the code goes on.
   */
  private testHeldTable(): void {
    const { code, miss, spare } = this;
    const { scratch } = this.registers;
    const [a, b, offset, vptr] = [...scratch, spare, this.registers.vptr].map(name64);
    const [a32, b32, offset32] = [...scratch, spare].map(name32);
    const [isUnhardened, isUnknown, byEntry] = [new Label(), new Label(), new Label()];
    const runs = Config.functionTables;
    code.emit(`mov ${a32}, [${a}]`);
    code.emit(`shl ${a32}, ${ProcessMap.RECORD_SHIFT}`);
    code.emit(`and ${a32}, $`, ProcessMap.MASK);
    code.emitRelative(`add ${a}, [rip + $]`, this.map);
    code.emit(`mov ${b}, ${vptr}`);
    code.emit(`sub ${b}, [${a} + ${Loaded.start}]`);
    code.emit(`cmp ${b}, [${a} + ${Loaded.extent}]`);
    code.emitRelative('jae $', miss);
    code.emit(`mov ${b}, [${a} + ${Loaded.config}]`);
    code.emit(`test ${b}, ${b}`);
    code.emitRelative('jz $', isUnhardened);
    code.emit(`movzx ${a32}, ${name16(this.registers.vptr)}`);
    code.emitRelative(`add ${a}, [rip + $]`, this.map);
    code.emit(`mov ${a32}, [${a} + $]`, Hints.origins);
    code.emit(`cmp ${a32}, [${b} + ${runs + Table.count}]`);
    code.emitRelative('jae $', miss);
    code.emit(`shl ${a32}, ${Hinted.RUN_SHIFT}`);
    code.emit(`add ${a32}, [${b} + ${runs + Table.start}]`);
    code.emit(`movsxd ${a}, ${a32}`);
    code.emit(`add ${a}, ${b}`);
    code.emit(`push ${offset}`);
    code.grewStack(WORD);
    const pushed = code.rules;
    code.emit(`movsxd ${offset}, dword ptr [${a} + ${runs + TableRun.start}]`);
    code.emit(`add ${b}, ${offset}`);
    code.emit(`mov ${offset}, ${vptr}`);
    code.emit(`sub ${offset}, ${b}`);
    code.emit(`mov ${b32}, [${a} + ${runs + TableRun.length}]`);
    code.emit(`sub ${b}, $`, this.check.demand.slot * WORD);
    code.emitShort('jb $', isUnknown);
    code.emit(`cmp ${offset}, ${b}`);
    code.emitShort('jae $', isUnknown);
    code.emit(`test [${a} + ${runs + TableRun.mask}], ${offset32}`);
    code.emitShort('jnz $', isUnknown);
    code.emit(`pop ${offset}`);
    code.grewStack(-WORD);
    const popped = code.rules;
    code.emit(`test byte ptr [${a} + ${runs + TableRun.isConstant}], 1`);
    code.emitRelative('jnz $', this.pass);
    code.emitShort('jmp $', byEntry);
    code.mark(isUnknown);
    code.setRules(pushed);
    code.emit(`pop ${offset}`);
    code.setRules(popped);
    code.emitRelative('jmp $', miss);
    code.mark(isUnhardened);
    code.emit(`cmp ${vptr}, [${a} + ${Loaded.relroStart}]`);
    code.emitRelative('jb $', miss);
    code.emit(`lea ${b}, [${vptr} + $]`, this.check.demand.slot * WORD);
    code.emit(`cmp ${b}, [${a} + ${Loaded.dataEnd}]`);
    code.emitRelative('jae $', miss);
    code.emit(`and ${b32}, ${WORD - 1}`);
    code.emitRelative('jnz $', miss);
    code.mark(byEntry);
  }

  /** The entry must be among its module's `functions`, and no method may start near it. */
  private testEntry(): void {
    const { code, exits, spare } = this;
    const { vptr, scratch } = this.registers;
    const [a, b, entry] = [...scratch, spare].map(name64);
    const [a32, b32, entry32] = [...scratch, spare].map(name32);
    const [isCallback, isUnknown] = [new Label(), new Label()];
    code.emit(`push ${entry}`);
    code.grewStack(WORD);
    const pushed = code.rules;
    code.emit(`mov ${entry}, [${name64(vptr)} + $]`, this.check.demand.slot * WORD);
    code.emit(`movzx ${a32}, ${name16(spare)}`);
    code.emitRelative(`add ${a}, [rip + $]`, this.map);
    code.emit(`mov ${b32}, [${a} + $]`, Hints.functions + FunctionHint.record);
    code.emit(`and ${b32}, $`, ProcessMap.MASK);
    code.emitRelative(`add ${b}, [rip + $]`, this.map);
    code.emit(`sub ${entry}, [${b} + ${Loaded.codeStart}]`);
    code.emit(`cmp ${entry}, [${b} + ${Loaded.codeSize}]`);
    code.emitShort('jae $', isUnknown);
    code.emit(`mov ${a32}, [${a} + $]`, Hints.functions + FunctionHint.position);
    code.emit(`and ${a32}, [${b} + ${Loaded.functionsAlignment}]`);
    code.emit(`cmp ${a32}, [${b} + ${Loaded.functionsSize}]`);
    code.emitShort('jae $', isUnknown);
    code.emit(`add ${a}, [${b} + ${Loaded.functions}]`);
    code.emit(`mov ${a32}, [${a}]`);
    code.emit(`add ${a32}, [${b} + ${Loaded.functionsBias}]`);
    code.emit(`cmp ${a32}, ${entry32}`);
    code.emitShort('jne $', isUnknown);
    if (exits.withEntry) code.emit(`add ${a}, [${b} + ${Loaded.codeStart}]`);
    code.emit(`cmp qword ptr [${b} + ${Loaded.methods}], 0`);
    code.emitShort('je $', isCallback);
    code.emit(`mov ${b}, [${b} + ${Loaded.methods}]`);
    code.emit(`shr ${entry}, ${Hinted.METHOD_SHIFT}`);
    code.emit(`bt [${b}], ${entry}`);
    code.emitShort('jc $', isUnknown);
    for (const label of [isCallback, isUnknown]) {
      code.mark(label);
      code.setRules(pushed);
      code.emit(`pop ${entry}`);
      code.grewStack(-WORD);
      if (label === isCallback) (exits.withEntry ?? exits.goOn)();
      else code.emitRelative('jmp $', this.miss);
    }
  }
}
