// What the less common instructions may do to a pointer.
import type { Body } from '../../../x86/body.js';
import { type Form, IMMEDIATE, Op } from '../../../x86/decode/forms.js';
import { has, isGeneral, Register } from '../../../x86/registers.js';

export const CLEARS = /^v?(pxor|xorp[sd])$/;
export const ARITHMETIC = /^v?(cvt|u?comi|f|(add|sub|mul|div|sqrt|min|max|andn?|x?or|cmp\w*|round)[sp][sd]$)/;
/** These may leave a pointer a pointer, as when a tag is set or stripped. */
export const KEEPS_POINTERS =
  /^(andn?|x?or|bt[rsc]|ro[lr]x?|sh[lr]d|xadd|cmpxchg16b|adc|sbb|not|bswap|movbe|bzhi|bextr|pdep|pext)$/;
export const ONLY_STORES = /^(fi?stt?p?$|v?(mov[^s]|p?extr))/;
export const SCALES = /^(s[ah][lr]x?|imul|neg)$/;
/** A mask that clears more than this leads from a pointer to the start of its page or pool. */
const LARGEST_TAG = 64;

export const switchesStack = ({ op, first, second }: Form): boolean =>
  op === Op.Move && first === Register.Rsp && second !== Register.Rbp;

/** GCC clears the low byte or two of a pointer by themselves. */
export function roundsDown(body: Body, at: number): boolean {
  const { op, first, second, width, mnemonic } = body.forms[at];
  if (!isGeneral(first)) return false;
  if (width <= 2 && op === Op.Move) return second === IMMEDIATE && body.immediate(at) === 0;
  if (width <= 2 && mnemonic === 'xor') return first === second;
  return op === Op.And && width !== 4 && second === IMMEDIATE && body.immediate(at) < -LARGEST_TAG;
}

/** Whether a function ends by putting something into rdx that it makes no use of. */
export function returnsPair(body: Body): boolean {
  const setsResult = (exit: number): boolean => {
    const last = body.forms.findLast(
      ({ op, mayRead, mayWrite }, index) => index < exit && (op >= Op.Call || has(mayRead | mayWrite, Register.Rdx)),
    );
    return !!last && last.op < Op.Call && last.first === Register.Rdx && has(last.overwrites, Register.Rdx);
  };
  return body.indexesOf(({ op }) => op === Op.Return).some(setsResult);
}
