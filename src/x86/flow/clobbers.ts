// GCC keeps values in scratch registers across a call to a function that it knows to leave them alone.
import { AnalysedFunction } from '../analysed-function.js';
import type { Callee, CodeIndex } from '../code-index.js';
import { IMMEDIATE, Op } from '../decode/forms.js';
import { CALLEE_SAVED, type RegisterSet } from '../registers.js';

const ALL: RegisterSet = ~CALLEE_SAVED;
const DEEPEST_CALL = 256;

export class Clobbers {
  private readonly known = new Map<number, RegisterSet>();

  constructor(private readonly code: CodeIndex) {}

  /** The registers that a call may change. */
  of(callee: Callee | undefined, depth = DEEPEST_CALL): RegisterSet {
    if (callee?.address === undefined || callee.isLinked || depth < 0) return ALL;
    if (!this.known.has(callee.address)) {
      // GCC knows nothing of a function that it has not finished.
      this.known.set(callee.address, ALL);
      this.known.set(callee.address, this.scan(callee.address, depth));
    }
    return this.known.get(callee.address)!;
  }

  private scan(entry: number, depth: number): RegisterSet {
    const routine = this.code.routineAt(entry);
    if (!routine?.isDecodable) return ALL;
    const fn = new AnalysedFunction(this.code, routine);
    const { body } = fn;
    let written = 0;
    for (let index = 0; index < body.length && (written & ALL) !== ALL; index++) {
      const { op, first, mayWrite } = body.forms[index];
      const callee = op >= Op.Call ? body.calleeOf(index) : undefined;
      const mayLeave = op === Op.Call || (op === Op.Jump && first !== IMMEDIATE && !isSwitch(fn, index));
      written |= mayWrite;
      if (callee ? !callee.neverReturns : mayLeave) written |= this.of(callee, depth - 1);
    }
    return written & ALL;
  }
}

function isSwitch({ graph }: AnalysedFunction, jump: number): boolean {
  return !graph.hasWildJump && graph.targetsOf(jump).length > 0;
}
