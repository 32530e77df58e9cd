// C++ code that was built without unwind tables and then stripped shows no functions, so it cannot be patched safely.
// Its calls are still counted, by a straight-line scan, so that the coverage does not claim too much.
import type { Hierarchy } from '../classes/hierarchy.js';
import { WORD } from '../elf/constants.js';
import { findRange } from '../support/collections.js';
import type { CodeIndex, Routine } from '../x86/code-index.js';
import { displacementAt, formAt } from '../x86/decoder.js';
import { type Form, isIndirectBranch, MEMORY, Op } from '../x86/forms.js';
import type { Part } from '../x86/functions.js';
import { has, isGeneral, Register, setOf } from '../x86/registers.js';
import type { VirtualCall } from './model.js';

export function findStrayCalls(code: CodeIndex, hierarchy: Hierarchy): VirtualCall[] {
  // Only a virtual function tells such code from what is hand-written or generated.
  const isStray = (entry: number): boolean => !!findRange(code.gaps, entry) && !code.calleeAt(entry).isLinked;
  if (!hierarchy.certainMethods().some(isStray)) return [];
  return code.gaps.flatMap((gap) => {
    const routine: Routine = { entry: gap.start, parts: [gap], isDecodable: false, hasIndirectBranch: true };
    return scan(code.module.file.bytes, gap).map((address) => ({
      address,
      routine,
      evidence: 'shape',
      checkpoints: [],
    }));
  });
}

/** The branches through a table whose address was read, in the same block, from the first word of something. */
function scan(bytes: Buffer, gap: Part): number[] {
  const branches: number[] = [];
  const end = gap.offset + gap.end - gap.start;
  let [tables, entries] = [0, 0];
  let form: Form | undefined;
  for (let offset = gap.offset; offset < end; offset += form?.length ?? 1) {
    form = formAt(bytes, offset, end);
    if (!form) continue;
    const { op, first, second, width, memory } = form;
    const base = memory?.index === Register.None && !memory.isSpecial ? memory.base : Register.None;
    const readsEntry = isGeneral(base) && has(tables, base);
    if (isIndirectBranch(form) && (first === MEMORY ? readsEntry : has(entries, first)))
      branches.push(gap.start + offset - gap.offset);
    const lost = op >= Op.Call && op !== Op.ConditionalJump ? ~0 : form.mayWrite;
    tables &= ~lost;
    entries &= ~lost;
    if (op !== Op.Move || width !== WORD || second !== MEMORY || !isGeneral(first) || !isGeneral(base)) continue;
    if (readsEntry) entries |= setOf(first);
    if (base !== Register.Rsp && displacementAt(bytes, offset, form) === 0) tables |= setOf(first);
  }
  return branches;
}
