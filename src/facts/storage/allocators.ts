// `operator new`, and its placement form. A stripped file may hold either, so each is also known by its code.
import type { Hierarchy } from '../../classes/hierarchy.js';
import { WORD } from '../../elf/constants.js';
import { getOrCreate, unique } from '../../support/collections.js';
import { AnalysedFunction } from '../../x86/analysed-function.js';
import { Body } from '../../x86/body.js';
import type { Callee, CodeIndex, Routine } from '../../x86/code-index.js';
import { Op } from '../../x86/decode/forms.js';
import { argumentValue } from '../../x86/flow/values.js';
import { Register } from '../../x86/registers.js';

/** Not `new[]`, which makes buffers. */
const SCALAR_NEW = /^_Znwm(?!Pv)/;
const BAD_ALLOC = 'St9bad_alloc';
/** In instructions. */
const LONGEST_NEW = 40;
/** In bytes. */
const LONGEST_PLACEMENT_NEW = 32;

export class Allocators {
  private readonly nameless: ReadonlySet<number | undefined>;
  private readonly placements = new Map<number, boolean>();

  constructor(
    private readonly code: CodeIndex,
    hierarchy: Hierarchy,
  ) {
    const { module, references } = code;
    const badAlloc = hierarchy.points.find(({ owner }) => owner?.mangledName === BAD_ALLOC);
    const typeinfo = badAlloc && !module.hasLocalNames() ? module.memory.addressAt(badAlloc.address - WORD) : undefined;
    const throwers = unique(references.addressTaken.get(typeinfo ?? NaN).flatMap((at) => code.routineAt(at) ?? []));
    this.nameless = new Set(throwers.filter((routine) => this.looksLikeNew(routine)).map(({ entry }) => entry));
  }

  isNew(callee: Callee | undefined): boolean {
    return !!callee && (callee.name === undefined ? this.nameless.has(callee.address) : SCALAR_NEW.test(callee.name));
  }

  /** Unoptimised code calls it. It is tiny, and only returns its second argument. */
  isPlacementNew({ address }: Callee): boolean {
    const part = address === undefined ? undefined : this.code.partAt(address);
    if (!part || part.end - part.start > LONGEST_PLACEMENT_NEW) return false;
    return getOrCreate(this.placements, part.start, () => {
      const fn = new AnalysedFunction(this.code, this.code.routineAt(part.start)!);
      const [exit, ...others] = fn.branches;
      if (others.length > 0 || fn.body.forms[exit]?.op !== Op.Return) return false;
      return fn.flow.overlap([argumentValue(Register.Rsi)], fn.flow.inRegister(exit, Register.Rax));
    });
  }

  /** It calls `malloc` until that succeeds, and in between asks for the handler and calls it, or throws `bad_alloc`. */
  private looksLikeNew(routine: Routine): boolean {
    const body = new Body(this.code, routine);
    const calls = body.indexesOf(({ op }) => op === Op.Call).filter((index) => index >= body.entry);
    const isTested = (call: number): boolean => body.forms[call + 1]?.op === Op.Test && !!body.calleeOf(call);
    return (
      body.length <= LONGEST_NEW &&
      calls.length >= 3 &&
      calls.slice(0, 2).every(isTested) &&
      body.forms[calls[2]].first === Register.Rax &&
      !body.forms.slice(body.entry, calls[2]).some(({ op, writesMemory }) => writesMemory && op === Op.Move)
    );
  }
}
