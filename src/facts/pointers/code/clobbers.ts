// GCC keeps values in scratch registers across a call to a function that it knows to leave them alone.
import type { Callee, CodeIndex } from '../../../x86/code-index.js';
import { Body } from '../../../x86/body.js';
import { Op } from '../../../x86/decode/forms.js';
import { CALLEE_SAVED, type RegisterSet } from '../../../x86/registers.js';

const ALL: RegisterSet = ~CALLEE_SAVED;
const DEEPEST_CALL = 2;
/** A longer function uses every register anyway. */
const LONGEST_FRUGAL = 256;

export class Clobbers {
  private readonly known = Array.from({ length: DEEPEST_CALL + 1 }, () => new Map<number, RegisterSet>());

  constructor(private readonly code: CodeIndex) {}

  /** The registers that a call may change. */
  of(callee: Callee | undefined, depth = DEEPEST_CALL): RegisterSet {
    if (callee?.address === undefined || callee.isLinked || depth < 0) return ALL;
    let written = this.known[depth].get(callee.address);
    if (written === undefined) this.known[depth].set(callee.address, (written = this.scan(callee.address, depth)));
    return written;
  }

  private scan(entry: number, depth: number): RegisterSet {
    const routine = this.code.routineAt(entry);
    if (!routine?.isDecodable || routine.hasIndirectBranch) return ALL;
    if (routine.parts.some(({ start, end }) => end - start > LONGEST_FRUGAL)) return ALL;
    const body = new Body(this.code, routine);
    let written = 0;
    for (let index = 0; index < body.length && (written & ALL) !== ALL; index++) {
      const { op, mayWrite } = body.forms[index];
      const callee = op >= Op.Call ? body.calleeOf(index) : undefined;
      written |= mayWrite;
      if (callee ? !callee.neverReturns : op === Op.Call) written |= this.of(callee, depth - 1);
    }
    return written & ALL;
  }
}
