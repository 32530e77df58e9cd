// `shared-ptr` evidence: the call is part of the release of a `std::shared_ptr`, which is inlined wherever one is used.
// Any reference count looks much like that, so it holds only if
// - the counts are those of the very same value, and are read on every path to the call;
// - the function does something that only the standard library does. libstdc++ has an atomic and a plain way to lower
//   one count, and asks the C library which to take. libc++ hands the object to `__release_weak`.
import type { Hierarchy } from '../../classes/hierarchy.js';
import { WORD } from '../../elf/constants.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { IMMEDIATE, Op } from '../../x86/decode/forms.js';
import { alwaysPasses } from '../../x86/flow/paths.js';
import { Register } from '../../x86/registers.js';
import { Role } from '../../x86/decode/roles.js';
import { haveSameOrigin, type Value } from '../../x86/flow/values.js';
import { declaredAs, type Knowledge, polymorphic } from '../knowledge.js';

/** The deleting destructor, and the two functions that end the life of the object and of its counts. */
const RELEASE_SLOTS = [1, 2, 3];
const COUNT_SIZE = 4;
const THREAD_FLAGS = new Set<string | undefined>(['__libc_single_threaded', '__pthread_key_create']);
const RELEASE_WEAK = '_ZNSt3__119__shared_weak_count14__release_weakEv';
const COUNTED_BASE = { gnu: 'St16_Sp_counted_baseILN9__gnu_cxx12_Lock_policyE2EE', llvm: 'NSt3__114__shared_countE' };

export class SharedPointers {
  private decrements: readonly number[] | undefined;
  private asksAboutThreads: boolean | undefined;

  constructor(
    private readonly fn: AnalysedFunction,
    private readonly hierarchy: Hierarchy,
  ) {}

  /** For an object that instruction `use` reads the vptr of, to call a slot. */
  releaseOf(object: Value, use: number, slot: number): Knowledge | undefined {
    if (!RELEASE_SLOTS.includes(slot) || object.kind === 'frame' || object.kind === 'constant') return undefined;
    const { body, graph } = this.fn;
    const countAt = (index: number): number | undefined => this.countAt(index, object);
    this.decrements ??= body.indexesWith(Role.Stores).filter((index) => body.forms[index].mnemonic === 'xadd');
    const lowered = this.decrements.filter((index) => countAt(index) !== undefined);
    if (lowered.length === 0) return undefined;
    const accesses = body
      .indexesOf(({ memory, op, width }) => !!memory && op !== Op.Lea && width >= COUNT_SIZE)
      .filter(countAt);
    if (!alwaysPasses(graph, object.at, accesses, use)) return undefined;
    const named = (name: string): Knowledge => declaredAs('shared-ptr', [this.hierarchy.table.named(name)]);
    if (this.releasesWeakly(object)) return named(COUNTED_BASE.llvm);
    const isPlainStore = (index: number): boolean =>
      body.forms[index].writesMemory &&
      !(body.forms[index].op === Op.Move && body.forms[index].second === IMMEDIATE) &&
      !lowered.includes(index) &&
      lowered.some((each) => countAt(each) === countAt(index));
    if (!accesses.some((index) => body.forms[index].width === COUNT_SIZE && isPlainStore(index))) return undefined;
    if (!(this.asksAboutThreads ??= this.findThreadFlag())) return undefined;
    // `tr1::shared_ptr` has a class of its own, and differs only in that it never reads both counts at once.
    return accesses.some((index) => body.forms[index].width === WORD && !body.forms[index].writesMemory)
      ? named(COUNTED_BASE.gnu)
      : polymorphic('shared-ptr');
  }

  /** The offset of the object's count that an instruction uses, if it uses one. */
  private countAt(index: number, object: Value): number | undefined {
    const { body, flow } = this.fn;
    const { base } = body.forms[index].memory!;
    if (base === Register.Rsp || base === Register.Rip) return undefined;
    return flow
      .addressOf(index)
      .filter((address) => haveSameOrigin(address, object))
      .map(({ offset }) => offset - object.offset)
      .find((offset) => offset === WORD || offset === WORD + COUNT_SIZE);
  }

  private releasesWeakly(object: Value): boolean {
    const { body, flow, branches } = this.fn;
    const isIt = (passed: Value): boolean => haveSameOrigin(passed, object) && passed.offset === object.offset;
    return branches.some(
      (call) => body.calleeOf(call)?.name === RELEASE_WEAK && flow.inRegister(call, Register.Rdi).some(isIt),
    );
  }

  private findThreadFlag(): boolean {
    const { body } = this.fn;
    const { module } = body.code;
    return body.forms.some((_, index) => {
      const address = body.fixedAddress(index);
      if (address === undefined) return false;
      const word = module.memory.isLinkage(address) ? module.memory.wordAt(address) : module.memory.pointerTo(address);
      if (word.kind === 'import') return THREAD_FLAGS.has(word.symbol.name);
      return word.kind === 'address' && module.symbolsAt(word.value).some(({ name }) => THREAD_FLAGS.has(name));
    });
  }
}
