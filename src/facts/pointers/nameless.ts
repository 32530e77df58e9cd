// A stripped file has no names for the parts of the C and C++ libraries that it holds. The few functions that the standard
// containers need are known by what they do.
import type { Hierarchy } from '../../classes/hierarchy.js';
import { WORD } from '../../elf/constants.js';
import { unique } from '../../support/collections.js';
import { Body } from '../../x86/body.js';
import type { Callee, CodeIndex, Routine } from '../../x86/code-index.js';
import { type Form, MEMORY, Op } from '../../x86/decode/forms.js';
import { straightRunAt } from '../../x86/idioms.js';
import { isVector, Register } from '../../x86/registers.js';

const BAD_ALLOC = 'St9bad_alloc';
const BALANCE_TREE = '_ZNSt3__127__tree_balance_after_insert';
/** `cmp rsi, rdi` or the reverse, `sete [rsi + 24]` and a branch, perhaps after `endbr64` and a frame. */
const PAINTS_ROOT = /^(f30f1efa)?(554889e5)?4839(fe|f7)0f944618(7[45]|0f8[45])/;
const DELETING_DESTRUCTOR = 1;
/** In instructions. */
const LONGEST_NEW = 40;
const LONGEST_SHORT_COPY = 12;

export class NamelessFunctions {
  private readonly names = new Map<number | undefined, string>();

  constructor(
    private readonly code: CodeIndex,
    hierarchy: Hierarchy,
  ) {
    const { module, references } = code;
    const badAlloc = hierarchy.points.find(({ owner }) => owner?.mangledName === BAD_ALLOC);
    if (!badAlloc || module.hasLocalNames()) return;
    const typeinfo = module.memory.addressAt(badAlloc.address - WORD) ?? NaN;
    for (const thrower of unique(references.addressTaken.get(typeinfo).map((at) => code.routineAt(at))))
      this.nameIfNew(thrower);
    this.nameDeleters(module.memory.addressAt(badAlloc.address + DELETING_DESTRUCTOR * WORD));
  }

  nameOf({ address, name, resolver }: Callee): string | undefined {
    if (name !== undefined) return name;
    if (resolver !== undefined) return this.choosesMemmove(resolver) ? 'memmove' : undefined;
    return this.names.get(address) ?? (this.balancesTree(address) ? BALANCE_TREE : undefined);
  }

  /** libc++ first paints the new node black if it is the root. */
  private balancesTree(entry: number | undefined): boolean {
    const offset = entry === undefined ? undefined : this.code.module.file.offsetOf(entry);
    const start = offset === undefined ? '' : this.code.module.file.bytes.toString('hex', offset, offset + 16);
    return PAINTS_ROOT.test(start);
  }

  /** It calls `malloc` until that succeeds, and in between asks for the handler and calls it, or throws `bad_alloc`. */
  private nameIfNew(routine: Routine | undefined): void {
    const body = this.bodyOf(routine?.entry);
    if (!body || body.length > LONGEST_NEW) return;
    const calls = body.indexesOf(({ op }) => op === Op.Call).filter((index) => index >= body.entry);
    const [allocation, , handler] = calls;
    const isTested = (call: number): boolean => body.forms[call + 1]?.op === Op.Test && !!body.calleeOf(call);
    if (calls.length < 3 || !calls.slice(0, 2).every(isTested) || body.forms[handler].first !== Register.Rax) return;
    if (body.forms.slice(body.entry, handler).some(({ op, writesMemory }) => writesMemory && op === Op.Move)) return;
    this.names.set(routine!.entry, '_Znwm').set(body.calleeOf(allocation)!.address ?? NaN, 'malloc');
  }

  /** A deleting destructor ends with a jump to `operator delete`, which only jumps on to `free`. */
  private nameDeleters(destructor: number | undefined): void {
    let body = this.bodyOf(destructor);
    while (body?.forms.at(-1)?.op === Op.Jump) {
      const next = body.calleeOf(body.length - 1)?.address;
      if (next === undefined || this.names.has(next)) return;
      this.names.set(next, '_ZdlPv');
      body = this.bodyOf(next);
      if (body?.forms.slice(0, -1).some(({ op }) => op !== Op.BranchTarget)) return;
    }
  }

  /** glibc copies a few bytes as two vectors that overlap, one from each end, and returns the destination. */
  private choosesMemmove(resolver: number): boolean {
    const readsEnd = ({ first, second, memory }: Form): boolean =>
      isVector(first) && second === MEMORY && memory!.base === Register.Rsi && memory!.index === Register.Rdx;
    const writesStart = ({ first, second, memory }: Form): boolean =>
      first === MEMORY && isVector(second) && memory!.base === Register.Rdi;
    const isCopy = (choice: number | undefined): boolean => {
      const start = choice === undefined ? [] : straightRunAt(this.code.module, choice, LONGEST_SHORT_COPY);
      const [{ op, first, second } = {}] = start;
      return (
        op === Op.Move &&
        first === Register.Rax &&
        second === Register.Rdi &&
        start.some(readsEnd) &&
        start.some(writesStart)
      );
    };
    const body = this.bodyOf(resolver);
    return !!body?.forms.some(({ op }, index) => op === Op.Lea && isCopy(body.fixedAddress(index)));
  }

  private bodyOf(entry: number | undefined): Body | undefined {
    const routine = entry === undefined ? undefined : this.code.routineAt(entry);
    return routine?.isDecodable && routine.entry === entry ? new Body(this.code, routine) : undefined;
  }
}
