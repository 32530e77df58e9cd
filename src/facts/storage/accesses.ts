// The instructions of one function that can change what an object's storage holds: the stores to its first word, and
// the calls that are given a pointer to it.
import { findCallShapes } from '../../calls/shapes.js';
import { VTABLE_HEADER_SIZE } from '../../classes/abi.js';
import { standardOwnerOf } from '../../classes/standard-classes.js';
import { WORD } from '../../elf/constants.js';
import { append } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { callsTlsDescriptor, isClobbered } from '../../x86/flow/conventions.js';
import { originOf, shifted, type Value } from '../../x86/flow/values.js';
import { isVector, Register } from '../../x86/registers.js';
import type { Context } from '../context.js';
import { ANYTHING, joinOf, type Knowledge, polymorphic, servedBy } from '../knowledge.js';
import type { Construction, Handover, ParameterEffect } from '../summary.js';

/** A store of a word or more, or a call, and a pointer that it writes through or is given. */
interface Access {
  readonly at: number;
  readonly pointer: Value;
  /** Set for a call. */
  readonly call?: Pick<Handover, 'callee' | 'slot' | 'register'> | 'imported constructor' | 'function pointer';
}

export interface FirstWordStore {
  readonly at: number;
  /** What the word may get. Empty if the instruction is no plain move. */
  readonly values: readonly Value[];
  /** Set if each of those is a vptr. */
  readonly vptr: Knowledge | undefined;
}

/** A constructor takes its object in the first, a function that returns one by value or fills a buffer in any of these. */
export const POINTER_REGISTERS = [Register.Rdi, Register.Rsi, Register.Rdx];
const NONE: readonly Access[] = [];

export class Accesses {
  /** By the pointer's origin. */
  private stores: Map<number, Access[]> | undefined;
  private calls: Map<number, Access[]> | undefined;
  private readonly refersToVtable: boolean;

  constructor(
    private readonly context: Context,
    private readonly fn: AnalysedFunction,
  ) {
    this.refersToVtable = context.builders.refersToVtable(fn.body.routine);
  }

  storesTo(object: Value): FirstWordStore[] {
    const found: FirstWordStore[] = [];
    for (const { at, pointer } of (this.stores ??= this.findStores()).get(originOf(object)) ?? NONE) {
      const lane = object.offset - pointer.offset;
      if (lane >= 0 && lane < this.fn.body.forms[at].width) found.push(this.describeStore(at, lane));
    }
    return found;
  }

  /** The calls that may construct something in an object's storage. Each may be given an object around it. */
  callsWith(object: Value): [at: number, Construction][] {
    const found: [number, Construction][] = [];
    for (const access of (this.calls ??= this.findCalls()).get(originOf(object)) ?? NONE) {
      const construction = constructionBy(access, object.offset - access.pointer.offset);
      if (construction) found.push([access.at, construction]);
    }
    return found;
  }

  /** What the function may construct through a parameter. */
  effectsOn(parameter: Value): ParameterEffect[] {
    const effects: [at: number, ParameterEffect][] = [];
    const stores = this.refersToVtable ? (this.stores ??= this.findStores()).get(originOf(parameter)) : undefined;
    for (const { at, pointer } of stores ?? NONE) {
      for (let lane = 0; lane < this.fn.body.forms[at].width; lane += WORD) {
        const store = this.describeStore(at, lane);
        const construction = store.vptr ?? this.hiddenVptrIn(store);
        if (construction) effects.push([at, { offset: pointer.offset + lane, construction }]);
      }
    }
    for (const access of (this.calls ??= this.findCalls()).get(originOf(parameter)) ?? NONE) {
      const { at, call, pointer } = access;
      if (typeof call === 'string' ? call === 'imported constructor' : call!.callee)
        effects.push([at, { offset: pointer.offset, construction: constructionBy(access, 0)! }]);
    }
    return effects.sort(([a], [b]) => a - b).map(([, effect]) => effect);
  }

  /**
   * A function that refers to a vtable may put it into a vector that cannot be followed, or store it on some paths only,
   * as GCC's unified constructors do.
   */
  hiddenVptrIn({ at, values }: FirstWordStore): Knowledge | undefined {
    if (!this.refersToVtable) return undefined;
    const isFromVector = isVector(this.fn.body.forms[at].second);
    const isHidden = isFromVector && (values.length === 0 || values.some(({ kind }) => kind === 'unknown'));
    return isHidden || values.some((value) => this.asVptr(value)) ? ANYTHING : undefined;
  }

  private describeStore(at: number, lane: number): FirstWordStore {
    const { op, second } = this.fn.body.forms[at];
    const values = op === Op.Move && (lane === 0 || lane === WORD) ? this.fn.flow.ofOperand(at, second, lane) : [];
    return { at, values, vptr: this.refersToVtable ? joinOf(values.map((value) => this.asVptr(value))) : undefined };
  }

  private asVptr(value: Value): Knowledge | undefined {
    const { code, hierarchy } = this.context;
    const word = value.kind === 'constant' ? code.module.memory.pointerTo(value.offset) : value;
    if (word.kind !== 'import') {
      const point = value.kind === 'constant' ? hierarchy.pointAt(value.offset) : undefined;
      return point && servedBy('constructor', [point]);
    }
    if (!word.symbol?.name.startsWith('_ZTV')) return undefined;
    const offset = 'addend' in word ? word.addend : word.offset;
    const owner = standardOwnerOf(word.symbol.name, offset);
    if (owner) return polymorphic('constructor', [{ type: hierarchy.table.named(owner), hasSlot: 0 }]);
    const importedClass = offset === VTABLE_HEADER_SIZE ? word.symbol.name.slice('_ZTV'.length) : undefined;
    return { ...polymorphic('constructor'), importedClass };
  }

  private findStores(): Map<number, Access[]> {
    const { flow, wideStores } = this.fn;
    const found = new Map<number, Access[]>();
    for (const at of wideStores) if (!flow.isSpill(at)) this.note(found, at, flow.addressOf(at), undefined);
    return found;
  }

  private findCalls(): Map<number, Access[]> {
    const { fn } = this;
    const { body, graph, flow } = fn;
    const { builders } = this.context;
    const found = new Map<number, Access[]>();
    const shapes = new Map(body.routine.hasIndirectCall ? findCallShapes(fn).map((each) => [each.branch, each]) : []);
    const notePassed = (at: number, call: Pick<Handover, 'callee' | 'slot' | 'register'>): void =>
      this.note(found, at, flow.inRegister(at, call.register), call);
    for (const at of fn.branches) {
      const { op } = body.forms[at];
      if (op >= Op.Return || (op !== Op.Call && graph.targetsOf(at).length > 0)) continue;
      const callee = body.indirectOperand(at) === undefined || body.fixedAddress(at) ? body.calleeOf(at) : undefined;
      const shape = shapes.get(at);
      if (shape)
        for (const { slot } of shape.uses) notePassed(at, { callee: undefined, slot, register: shape.thisRegister });
      else if (builders.includes(callee?.address))
        for (const register of POINTER_REGISTERS) notePassed(at, { callee: callee!.address, slot: 0, register });
      // A function pointer may lead to a constructor that is chosen at run time.
      else if (callee ? builders.isImportedConstructor(callee) : passesToFunctionPointer(fn, at))
        this.note(found, at, flow.inRegister(at, Register.Rdi), callee ? 'imported constructor' : 'function pointer');
    }
    return found;
  }

  /** The result of placement `new` is one more name for the storage that it was given. */
  private note(found: Map<number, Access[]>, at: number, pointers: readonly Value[], call: Access['call']): void {
    const { body, flow } = this.fn;
    for (const pointer of pointers) {
      append(found, originOf(pointer), { at, pointer, call });
      const callee = pointer.kind === 'result' ? body.calleeOf(pointer.at) : undefined;
      if (!callee || !this.context.allocators.isPlacementNew(callee)) continue;
      for (const storage of flow.inRegister(pointer.at, Register.Rsi))
        append(found, originOf(storage), { at, pointer: shifted(storage, pointer.offset), call });
    }
  }
}

function constructionBy({ call }: Access, offset: number): Construction | undefined {
  if (offset < 0) return undefined;
  if (typeof call === 'string') return offset === 0 ? ANYTHING : undefined;
  return call!.callee === undefined && offset > 0
    ? undefined
    : { callee: call!.callee, slot: call!.slot, register: call!.register, offset };
}

/** Whether an indirect call gives rdi to a function pointer, and not to a relative vtable's slot or to nothing. */
function passesToFunctionPointer({ body, graph, flow }: AnalysedFunction, call: number): boolean {
  if (callsTlsDescriptor(graph, call) || isClobbered(graph, call, Register.Rdi)) return false;
  const isSlot = ({ at }: Value): boolean => body.forms[at]?.op === Op.MoveSigned;
  const targets = flow.ofOperand(call, body.indirectOperand(call) ?? Register.None);
  return !targets.some((target) => target.kind === 'sum' && flow.termsOf(target).flat().some(isSlot));
}
