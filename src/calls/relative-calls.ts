// Finds the calls through Clang's relative vtables: the target is the vptr plus a 32-bit slot that is read through it.
import { RELATIVE_WORD } from '../classes/abi.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { MEMORY, Op } from '../x86/decode/forms.js';
import { alwaysLeadsTo } from '../x86/flow/paths.js';
import { isGeneral, Register } from '../x86/registers.js';
import type { Value } from '../x86/flow/values.js';
import { type CallShape, type SlotUse, splitVptrs, THIS_REGISTERS } from './shapes.js';

/** How many instructions before it is added a slot is read. */
const FURTHEST_READ = 16;
const MOST_SLOTS = 0xffff;

export interface RelativeCall {
  readonly branch: number;
  /** Empty if the table may be no vtable. */
  readonly uses: readonly SlotUse[];
  /** True if, on some path, a use's register may hold data instead of a vptr. */
  readonly mayCheckData: boolean;
}

export class RelativeCalls {
  /** Among ordinary vtables alone, the shape more likely belongs to some other table of distances. */
  private readonly areVirtual: boolean;

  constructor({ points }: Hierarchy) {
    this.areVirtual = points.some(({ isRelative }) => isRelative) || !points.some(({ isCertain }) => isCertain);
  }

  findIn(fn: AnalysedFunction): RelativeCall[] {
    const shapes = findShapes(fn);
    const branchesAfter = ({ at }: SlotUse): number[] =>
      shapes.flatMap(({ branch, uses }) => (uses.some((use) => use.at === at) ? branch : []));
    return shapes.map(({ branch, uses }) => ({
      branch,
      uses: this.areVirtual ? uses : [],
      mayCheckData: this.areVirtual && !uses.every((use) => alwaysLeadsTo(fn.graph, use.at, branchesAfter(use))),
    }));
  }
}

function findShapes(fn: AnalysedFunction): CallShape[] {
  const { body, flow } = fn;
  return fn.indirectBranches.flatMap((branch) => {
    const sums = flow.ofOperand(branch, body.indirectOperand(branch)!).filter(({ kind }) => kind === 'sum');
    for (const thisRegister of sums.length > 0 ? THIS_REGISTERS : []) {
      const isVptr = (value: Value): boolean =>
        value.kind === 'load' &&
        value.offset === 0 &&
        flow.overlap(flow.sourceOf(value), flow.inRegister(branch, thisRegister));
      const uses = sums.flatMap((sum) => slotUse(fn, sum, isVptr) ?? []);
      if (uses.length > 0) return { branch, thisRegister, uses };
    }
    return [];
  });
}

function slotUse(fn: AnalysedFunction, sum: Value, isVptr: (value: Value) => boolean): SlotUse | undefined {
  const { body, flow } = fn;
  const terms = sum.offset === 0 && sum.stride === 0 ? flow.termsOf(sum).flat() : [];
  if (!terms.some(isVptr)) return undefined;
  for (let at = sum.at - 1; at >= Math.max(sum.at - FURTHEST_READ, 0); at--) {
    const { op, second, memory } = body.forms[at];
    if (op !== Op.MoveSigned || second !== MEMORY || memory!.isSpecial || !terms.some((term) => term.at === at))
      continue;
    // A jump table has the same sum, but its index is scaled. A member pointer's is not.
    const throughMemberPointer = memory!.index !== Register.None;
    const slot = throughMemberPointer ? 0 : body.displacement(at) / RELATIVE_WORD;
    if ((throughMemberPointer && memory!.scale !== 1) || !Number.isInteger(slot) || slot < 0 || slot >= MOST_SLOTS)
      break;
    for (const register of [memory!.base, memory!.index].filter(isGeneral)) {
      const values = flow.inRegister(at, register);
      if (values.some(isVptr) && values.every(({ kind, offset }) => offset === 0 || kind === 'constant'))
        return { at, register, slot, slotLoad: at, throughMemberPointer, ...splitVptrs(values, isVptr) };
    }
  }
  return undefined;
}
