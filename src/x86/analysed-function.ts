import { WORD } from '../elf/constants.js';
import { getOrCreate } from '../support/collections.js';
import { Body } from './body.js';
import type { CodeIndex, Routine } from './code-index.js';
import { ControlFlow } from './flow/control-flow.js';
import type { Form } from './decode/forms.js';
import { Role } from './decode/roles.js';
import { StackFrame } from './flow/stack-frame.js';
import { ValueFlow } from './flow/value-flow.js';

/** A function with everything that can be asked about its instructions. Each part is made when it is first needed. */
export class AnalysedFunction {
  readonly body: Body;
  private controlFlow: ControlFlow | undefined;
  private stackFrame: StackFrame | undefined;
  private valueFlow: ValueFlow | undefined;
  private stores: readonly number[] | undefined;
  private transfers: readonly number[] | undefined;
  private indirectTransfers: readonly number[] | undefined;
  private derivations: Map<unknown, unknown> | undefined;

  constructor(code: CodeIndex, routine: Routine) {
    this.body = new Body(code, routine);
  }

  get graph(): ControlFlow {
    return (this.controlFlow ??= new ControlFlow(this.body));
  }

  get frame(): StackFrame {
    return (this.stackFrame ??= new StackFrame(this.graph));
  }

  get flow(): ValueFlow {
    return (this.valueFlow ??= new ValueFlow(this.graph, this.frame));
  }

  /** The instructions that write a word or more to memory. */
  get wideStores(): readonly number[] {
    const isWide = ({ writesMemory, memory, width }: Form): boolean => writesMemory && !!memory && width >= WORD;
    return (this.stores ??= this.body.indexesWith(Role.Stores).filter((index) => isWide(this.body.forms[index])));
  }

  /** Calls, jumps and returns. */
  get branches(): readonly number[] {
    return (this.transfers ??= this.body.indexesWith(Role.Branches));
  }

  get indirectBranches(): readonly number[] {
    return (this.indirectTransfers ??= this.branches.filter((index) => this.body.indirectOperand(index) !== undefined));
  }

  /** What a later phase works out from the function. It is made once, and kept for as long as the function is. */
  derived<T>(make: (fn: AnalysedFunction) => T): T {
    return getOrCreate((this.derivations ??= new Map()), make, () => make(this)) as T;
  }
}

const CACHED_INSTRUCTIONS = 100_000;

/** Analyses functions on demand, and keeps the recent ones. */
export class FunctionCache {
  private readonly recent = new Map<Routine, AnalysedFunction>();
  private size = 0;

  constructor(readonly code: CodeIndex) {}

  of(routine: Routine): AnalysedFunction {
    const known = this.recent.get(routine);
    if (known) return known;
    if (this.size > CACHED_INSTRUCTIONS) {
      this.recent.clear();
      this.size = 0;
    }
    const analysed = new AnalysedFunction(this.code, routine);
    this.recent.set(routine, analysed);
    this.size += analysed.body.length + 100;
    return analysed;
  }

  /** The function around an instruction and that instruction's index, if the function can be decoded. */
  around(address: number): [AnalysedFunction, number] | undefined {
    const routine = this.code.routineAt(address);
    if (!routine?.isDecodable) return undefined;
    const analysed = this.of(routine);
    const index = analysed.body.indexAt(address);
    return index < 0 ? undefined : [analysed, index];
  }

  /** The function that starts at `entry`. */
  startingAt(entry: number | undefined): AnalysedFunction | undefined {
    const routine = entry === undefined ? undefined : this.code.routineAt(entry);
    return routine?.isDecodable && routine.entry === entry ? this.of(routine) : undefined;
  }
}
