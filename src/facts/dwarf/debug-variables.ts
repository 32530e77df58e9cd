// A variable gives a value's type only if its location holds that value and no other at that instruction. A home in
// the frame counts only once the variable has been declared and set there, as the slot serves others before.
import { sizeOf } from '../../dwarf/debug-info.js';
import type { DebugFunction, DebugInfo, Variable } from '../../dwarf/types.js';
import { WORD } from '../../elf/constants.js';
import { getOrCreate } from '../../support/collections.js';
import type { AnalysedFunction } from '../../x86/analysed-function.js';
import { Op } from '../../x86/decode/forms.js';
import { Register } from '../../x86/registers.js';
import { haveSameOrigin, isNull, shifted, type Value } from '../../x86/flow/values.js';
import { dereference, holdsUntyped, inVariable, moved, type Place, placeOf } from './places.js';

/** How many instructions after a value's origin a variable may take to receive it. */
const LONGEST_HANDOVER = 6;
/** How far back the store that set a variable is sought. */
const LONGEST_SETTING = 64;

interface Holder {
  readonly variable: Variable;
  readonly held: Value;
}

/** A function's variables, in terms of the values that its instructions handle. */
export class DebugVariables {
  private readonly byInstruction = new Map<number, Variable[]>();
  private readonly holders = new Map<number, Holder[]>();
  private readonly parameters = new Map<Register, Variable[]>();

  constructor(
    private readonly debug: DebugInfo,
    private readonly fn: AnalysedFunction,
    private readonly described: DebugFunction,
  ) {}

  at(index: number): Variable[] {
    return getOrCreate(this.byInstruction, index, () => this.described.variablesAt(this.fn.body.addresses[index]));
  }

  /** The function's own parameters that arrive in a register. Unoptimised code describes only their later homes. */
  parametersIn(register: Register): Variable[] {
    const { body, flow } = this.fn;
    const isHome = (variable: Variable): boolean => {
      const at = body.forms.findIndex(({ op }, index) => index > body.entry && op >= Op.Call);
      const slot = at < 0 ? NaN : this.slotOf(variable, at);
      return (
        !Number.isNaN(slot) &&
        flow
          .inSlot(at, slot)
          .some((value) => value.kind === 'argument' && value.register === register && value.offset === 0)
      );
    };
    return getOrCreate(this.parameters, register, () => {
      const own = this.at(body.entry).filter(({ inlineDepth, inScope }) => inlineDepth === 0 && inScope);
      const direct = own.filter(({ location }) => location.kind === 'register' && location.register === register);
      // The parameters come first; a local that starts as a copy of one comes later.
      return (direct.length > 0 ? direct : own.filter(isHome)).slice(0, 1);
    });
  }

  /** The variable in the frame that covers a slot. Variables of different scopes may share it. */
  localsAt(slot: number, index: number): Place[] {
    return this.at(index).flatMap((variable) => {
      const start = variable.location.kind === 'memory' && variable.inScope ? this.slotOf(variable, index) : NaN;
      const size = variable.pieceSize ?? sizeOf(variable.type) ?? 0;
      return slot >= start && slot < start + size && this.isDeclaredBy(variable, start, index)
        ? [inVariable(variable.type, variable.pieceOffset - start)]
        : [];
    });
  }

  /** Where a value points, by each variable that holds it, and nothing else, just before an instruction. */
  pointeesOf(value: Value, index: number): Place[] {
    if (value.kind === 'constant' || (value.kind === 'unknown' && value.at === index)) return [];
    return this.holdersAt(index).flatMap(({ variable, held }) => {
      // The two branches may have been merged, as they are if they compile alike.
      if (!haveSameOrigin(held, value) || held.stride !== value.stride || variable.hasRival) return [];
      const pointee = dereference(placeOf(variable.type, variable.pieceOffset));
      const distance = value.offset - held.offset;
      // A pointer to one field says nothing of the fields beside it.
      const isWithin = distance === 0 || (pointee?.type.kind === 'class' && value.kind !== 'frame');
      return pointee && isWithin ? [moved(pointee, distance)] : [];
    });
  }

  /** Whether a `void *` or a number holds a value just before an instruction. */
  isHeldUntyped(value: Value, index: number): boolean {
    const isSame = (held: Value): boolean => haveSameOrigin(held, value) && held.offset === value.offset;
    return this.at(index).some(
      (variable) =>
        variable.inScope &&
        holdsUntyped(placeOf(variable.type, variable.pieceOffset)) &&
        this.valuesOf(variable, index).some(isSame),
    );
  }

  /** The instructions straight after a value's origin, where only this path has been. */
  handoverPoints(value: Value): number[] {
    const { body, graph } = this.fn;
    if (value.kind === 'argument' || value.kind === 'constant' || value.kind === 'frame') {
      return value.kind === 'argument' ? [body.entry] : [];
    }
    const points: number[] = [];
    for (let index = value.at; points.length < LONGEST_HANDOVER && graph.fallsThrough[index]; index++) {
      if (graph.isLabel[index + 1] || (index > value.at && body.forms[index].op === Op.ConditionalJump)) break;
      points.push(index + 1);
    }
    return points;
  }

  /** The variables that may be pointers and hold one value. Few hold what is asked about, so types are read last. */
  private holdersAt(index: number): Holder[] {
    return getOrCreate(this.holders, index, () => {
      const holders: Holder[] = [];
      for (const variable of this.at(index)) {
        // To follow a slot costs more than to read a type.
        if (variable.location.kind === 'memory' && !dereference(placeOf(variable.type, variable.pieceOffset))) continue;
        const held = this.valuesOf(variable, index).filter((each) => !isNull(each) && !each.isStale);
        if (held.length === 1) holders.push({ variable, held: held[0] });
      }
      return holders;
    });
  }

  private valuesOf(variable: Variable, index: number): readonly Value[] {
    const { flow, body } = this.fn;
    const { location } = variable;
    const plus = (values: readonly Value[], by: number): Value[] => values.map((each) => shifted(each, by));
    switch (location.kind) {
      case 'register':
        return flow.inRegister(index, location.register);
      case 'entry-value':
        return plus(flow.inRegister(body.entry, location.register), location.offset);
      case 'value':
        return location.base === 'frame' ? [] : plus(flow.inRegister(index, location.base), location.offset);
      case 'memory': {
        const slot = variable.inScope ? this.slotOf(variable, index) : NaN;
        const isSet =
          !Number.isNaN(slot) && this.isDeclaredBy(variable, slot, index) && this.isSetBy(variable, slot, index);
        return isSet ? flow.inSlot(index, slot) : [];
      }
    }
  }

  /**
   * A variable's scope starts with its block, but until its declaration its slot may serve a temporary. A parameter
   * that is passed on the stack is there from the start.
   */
  private isDeclaredBy({ line, inlineDepth, isParameter }: Variable, slot: number, index: number): boolean {
    if (isParameter && inlineDepth === 0 && slot >= WORD) return true;
    const address = this.fn.body.addresses[index];
    const current = this.described.inlinedCallLineAt(address, inlineDepth) ?? this.debug.lineAt(address)?.line;
    return line === undefined || (current ?? 0) >= line;
  }

  /** False if the slot's last store in the block was outside the variable's scope, or the first is only now to come. */
  private isSetBy({ type, inlineDepth }: Variable, slot: number, index: number): boolean {
    const { body, graph, frame } = this.fn;
    const stores = (at: number): boolean => body.forms[at].writesMemory && frame.slotOf(at) === slot;
    const isSame = (other: Variable): boolean =>
      other.inScope && other.type === type && other.inlineDepth === inlineDepth;
    for (let at = index; at > 0 && at > index - LONGEST_SETTING && !graph.isLabel[at]; at--)
      if (stores(at - 1)) return this.at(at - 1).some((other) => isSame(other) && this.slotOf(other, at - 1) === slot);
    return !stores(index);
  }

  private slotOf({ location }: Variable, index: number): number {
    if (location.kind !== 'memory') return NaN;
    const { frameBase } = this.described;
    const { stackPointer, framePointer } = this.fn.frame;
    // The canonical frame address lies just above the return address.
    if (location.base === 'frame' && frameBase?.kind === 'cfa') return WORD + location.offset;
    const register =
      location.base !== 'frame' ? location.base : frameBase?.kind === 'register' ? frameBase.register : NaN;
    const base =
      register === Register.Rsp ? stackPointer[index] : register === Register.Rbp ? framePointer[index] : NaN;
    return base + location.offset;
  }
}
