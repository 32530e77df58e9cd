// `no-tables` evidence. A call of virtual shape can only be a C-style call if the program has some function table to
// give it. It holds if the program needs only the C and C++ libraries and loads no more, so that every such table
// starts from an address that the program takes; and if each of those can be followed to the slots that it fills.
// A table may also start within a constant, so a call of a lower slot than one of those must admit the constant ones.
import { WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import { isDefined } from '../../elf/symbols.js';
import type { AnalysedFunction, FunctionCache } from '../../x86/analysed-function.js';
import { MEMORY, Op } from '../../x86/decode/forms.js';
import { isOnlyCompared } from '../../x86/idioms.js';
import { ARGUMENT_REGISTERS, isVector, membersOf, Register } from '../../x86/registers.js';
import type { Value } from '../../x86/flow/values.js';
import { type Callbacks, findCallbacks } from '../../calls/callbacks.js';
import type { Context } from '../context.js';
import { polymorphic } from '../knowledge.js';
import type { Facts, Source, Use } from '../model.js';
import type { Call } from '../subjects.js';
import type { Folding } from '../folding/folding.js';
import type { Parameters } from '../names/parameters.js';

const STANDARD_LIBRARY = /^(lib(c|m|dl|rt|pthread|atomic|gcc_s|unwind|stdc\+\+|c\+\+|c\+\+abi)\.so|ld-linux)/;
const LOADS_MORE = /^dl(m?open|v?sym)$/;
/** The parts of std::function and its kin, which are never called in the manner of a virtual function. */
const STANDARD_INTERNALS = /^_Z(N?K?St|N9__gnu_cxx)/;
/** But a program may put the likes of `std::destroy_at<T>` into a table. A stream's manipulator takes no handle. */
const STANDARD_TEMPLATE = /^_Z(St|NSt3__1)\d+(?!endl|ends|flush)[a-z][a-z_]*(B\d+[a-z]+\d+)?I/;
const LONGEST_TABLE = 256;

/** A callback among the constants, and its slot in each table that may hold it. */
export interface ConstantEntry {
  readonly location: number;
  readonly slots: readonly number[];
}

export class NoTables implements Source {
  private readonly functions: FunctionCache;
  private readonly parameters: Parameters;
  private readonly folding: Folding;
  /** For each register that `this` may be in, the slots that some table may serve; undefined for any slot at all. */
  private readonly slots: ReadonlyMap<Register, ReadonlySet<number>> | undefined;

  private readonly constantEntries: ConstantEntry[] = [];
  private copies: { readonly slots: ReadonlySet<number> | undefined } | undefined;

  /** `slotsCopiedTo` says where the code may put such entries, or is undefined for any slot. */
  constructor(
    { functions, hierarchy, parameters, folding }: Context,
    private readonly slotsCopiedTo: (entries: readonly ConstantEntry[]) => ReadonlySet<number> | undefined,
  ) {
    [this.functions, this.parameters, this.folding] = [functions, parameters, folding];
    if (standsAlone(functions.code.module)) this.slots = this.findSlots(findCallbacks(functions, hierarchy, new Set()));
  }

  ofUse({ vptr, shape }: Use, facts: Facts): void {
    if (!vptr || !shape || facts.isPlain) return;
    const slots = this.slots?.get(shape.thisRegister);
    if (slots && vptr.slot > Math.max(-1, ...slots) && !this.mayHoldCopy(vptr.slot))
      facts.show(polymorphic('no-tables'));
  }

  /**
   * Whether only a table that starts within a constant can serve a call. An element or a field does, and the file need
   * not show that anything points there.
   */
  leavesOnlyInnerTables({ vptr, shape }: Call): boolean {
    return this.slots?.get(shape.thisRegister)?.has(vptr.slot) === false && !this.mayHoldCopy(vptr.slot);
  }

  /** A table that is filled from a constant one may have the entries in any slots. */
  private mayHoldCopy(slot: number): boolean {
    if (this.constantEntries.length === 0) return false;
    this.copies ??= { slots: this.slotsCopiedTo(this.constantEntries) };
    return this.copies.slots?.has(slot) ?? true;
  }

  private findSlots({ addresses, imports }: Callbacks): Map<Register, Set<number>> | undefined {
    const { code } = this.functions;
    const { memory } = code.module;
    if (imports.some(({ name }) => !name.startsWith('__') && !STANDARD_INTERNALS.test(name))) return undefined;
    const [forFirst, forSecond] = [new Set<number>(), new Set<number>()];
    for (const callback of addresses) {
      const isLabel = code.routineAt(callback)?.entry !== callback && !code.calleeAt(callback).isLinked;
      const takers = code.references.addressTaken.get(callback);
      const isItsName = !this.folding.mayServeSeveral(callback);
      if (isLabel ? takers.length === 0 && code.partAt(callback) : isItsName && this.isNeverInTables(callback))
        continue;
      if (takers.some((taker) => this.letsItEscape(taker, callback))) return undefined;
      const fn = this.functions.startingAt(callback);
      for (const location of code.pointers.get(callback)) {
        if (memory.isLinkage(location) || this.isPersonality(callback)) continue;
        const slots = this.slotsOf(location);
        if (slots.length === 0) return undefined;
        this.constantEntries.push({ location, slots });
        // An object whose first word is a table's address is not polymorphic.
        const takesOtherObject = fn && isItsName && this.parameters.firstIsPolymorphic(fn);
        for (const slot of slots) (takesOtherObject ? forSecond : forFirst).add(slot);
      }
    }
    return new Map([
      [Register.Rdi, forFirst],
      [Register.Rsi, new Set([...forFirst, ...forSecond])],
    ]);
  }

  private isPersonality(callback: number): boolean {
    return this.functions.code.calleeAt(callback).name?.includes('_personality_') ?? false;
  }

  /** A pointer to a member function is no table entry. */
  private isNeverInTables(callback: number): boolean {
    const { code } = this.functions;
    const names = code.module.symbolsAt(callback).map(({ name }) => name);
    if (names.length === 0) names.push(code.calleeAt(callback).name ?? '');
    const fn = this.functions.startingAt(callback);
    const isInternal = (name: string): boolean => STANDARD_INTERNALS.test(name) && !STANDARD_TEMPLATE.test(name);
    return names.every((name) => isInternal(name) || this.parameters.isCertainlyMember(fn, name));
  }

  /**
   * A constant's slot, from each place before it that something points at. Empty if it may be any: a lone pointer, or
   * one in a table that is written or read directly, can be copied anywhere.
   */
  private slotsOf(location: number): number[] {
    const { code } = this.functions;
    const { memory } = code.module;
    if (!memory.isReadOnly(location) || code.references.read.has(location)) return [];
    const slots: number[] = [];
    for (let slot = 0; slot < LONGEST_TABLE && memory.isReadOnly(location - slot * WORD); slot++) {
      const start = location - slot * WORD;
      if (code.references.addressTaken.has(start) || code.pointers.has(start)) slots.push(slot);
      const isNamedStart = code.module.symbolsAt(start).some(({ size }) => size > slot * WORD);
      if (isNamedStart) break;
    }
    return slots;
  }

  /** Whether a function does more with a callback's address than compare it, call it or hand it to the C library. */
  private letsItEscape(taker: number, callback: number): boolean {
    const [fn, index] = this.functions.around(taker) ?? [];
    // The large code model's distances from the GOT are not followed.
    if (!fn || fn.body.forms[index!].immediateSize === WORD) return true;
    // What a guard has compared lingers in its register, which the call then seems to pass.
    const isGuess = isOnlyCompared(this.functions.code.module, taker);
    const isIt = (values: readonly Value[]): boolean =>
      values.some(({ kind, offset }) => kind === 'constant' && offset === callback);
    return fn.body.forms.some(({ op, first, second, width, writesMemory, mayRead }, index) => {
      if (op === Op.Push) return isIt(fn.flow.ofOperand(index, first));
      if (op === Op.Return)
        return [Register.Rax, Register.Rdx].some((register) => isIt(fn.flow.inRegister(index, register)));
      if (op >= Op.Call)
        return (
          !isGuess &&
          this.passesToOwnCode(fn, index) &&
          ARGUMENT_REGISTERS.some((each) => isIt(fn.flow.inRegister(index, each)))
        );
      if (op === Op.Move && first === MEMORY)
        return isIt(fn.flow.ofOperand(index, second)) || (width > WORD && isIt(fn.flow.ofOperand(index, second, WORD)));
      // Whatever else consumes it, such as a vector shuffle, loses it from sight.
      const isFollowed =
        op === Op.Move || op === Op.ConditionalMove || op === Op.Compare || op === Op.Lea || op === Op.InsertHigh;
      if ((isFollowed && !writesMemory) || op === Op.Test) return false;
      return membersOf(mayRead).some(
        (register) =>
          isIt(fn.flow.inRegister(index, register)) ||
          (isVector(register) && isIt(fn.flow.inRegister(index, register, WORD))),
      );
    });
  }

  private passesToOwnCode({ body, graph }: AnalysedFunction, branch: number): boolean {
    const callee = body.calleeOf(branch);
    if (callee) return callee.address !== undefined;
    return body.forms[branch].op === Op.Call || graph.targetsOf(branch).length === 0;
  }
}

/** Whether a module is a program that needs only the C and C++ libraries, and loads no more. */
export function standsAlone({ kind, dynamic, dynamicSymbols }: Module): boolean {
  if (kind !== 'executable' || !dynamic.neededLibraries.every((name) => STANDARD_LIBRARY.test(name))) return false;
  return !dynamicSymbols.some((symbol) => !isDefined(symbol) && LOADS_MORE.test(symbol.name));
}
