// Code whose flow cannot be followed cannot be patched safely. Its plainest calls are still counted, by a straight-line
// scan, so that the coverage does not claim too much.
import { WORD } from '../elf/constants.js';
import { displacementAt, formAt } from '../x86/decode/decoder.js';
import { type Form, isIndirectBranch, MEMORY, Op } from '../x86/decode/forms.js';
import type { Part } from '../x86/functions.js';
import { has, isGeneral, Register, setOf } from '../x86/registers.js';

/** The branches through a table whose address was read, in the same block, from the first word of something. */
export function findStrayCalls(bytes: Buffer, part: Part): number[] {
  const branches: number[] = [];
  const end = part.offset + part.end - part.start;
  let [tables, entries] = [0, 0];
  let form: Form | undefined;
  for (let offset = part.offset; offset < end; offset += form?.length ?? 1) {
    form = formAt(bytes, offset, end);
    if (!form) continue;
    const { op, first, second, width, memory } = form;
    const base = memory?.index === Register.None && !memory.isSpecial ? memory.base : Register.None;
    const readsEntry = isGeneral(base) && has(tables, base);
    if (isIndirectBranch(form) && (first === MEMORY ? readsEntry : has(entries, first)))
      branches.push(part.start + offset - part.offset);
    const lost = op >= Op.Call && op !== Op.ConditionalJump ? ~0 : form.mayWrite;
    tables &= ~lost;
    entries &= ~lost;
    if (op !== Op.Move || width !== WORD || second !== MEMORY || !isGeneral(first) || !isGeneral(base)) continue;
    if (readsEntry) entries |= setOf(first);
    if (base !== Register.Rsp && displacementAt(bytes, offset, form) === 0) tables |= setOf(first);
  }
  return branches;
}
