import { WORD } from '../elf/constants.js';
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
    const derivations = (this.derivations ??= new Map());
    if (!derivations.has(make)) derivations.set(make, make(this));
    return derivations.get(make) as T;
  }
}
