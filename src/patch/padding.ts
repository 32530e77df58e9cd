import type { Range } from '../support/collections.js';
import { fitsInt8 } from '../support/numbers.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { formAt } from '../x86/decode/decoder.js';
import { endsFlow, Op } from '../x86/decode/forms.js';
import { isPlantedNop } from '../x86/reserved-bytes.js';
import { NEAR_BRANCH_SIZE, SHORT_JUMP_SIZE } from './windows.js';

const LONGEST_PADDING = 64;

/**
 * The bytes that never run: the alignment after each jump or return of a function. Padding belongs to the function
 * before it, so no two functions ever claim the same bytes.
 */
export function findPadding(fn: AnalysedFunction, isReachable: Uint8Array): Range[] {
  const { body } = fn;
  const runs: Range[] = [];
  for (let index = 0; index < body.length; index++) {
    if (!isReachable[index] || !endsFlow(body.forms[index]) || body.forms[index].op === Op.Trap) continue;
    const start = body.endOf(index);
    const end = endOfPadding(fn, start);
    if (end > start) runs.push({ start, end });
  }
  return runs;
}

/** Padding must lead up to code; fillers that lead up to anything else may be the start of a constant. */
function endOfPadding({ body, graph }: AnalysedFunction, start: number): number {
  const { code } = body;
  const { file } = code.module;
  // A function's patchable prefix is a run of one-byte no-ops before its entry.
  let prefix = start;
  for (let address = start; address < start + LONGEST_PADDING;) {
    const index = body.indexAt(address);
    if (code.partAt(address)?.start === address) return prefix;
    if (index >= 0 && graph.isLabel[index]) {
      return graph.jumpsTo(index).length > 0 || graph.isEntrance(index) ? address : start;
    }
    const offset = code.module.memory.isCode(address) ? file.offsetOf(address) : undefined;
    const form = offset === undefined ? undefined : formAt(file.bytes, offset, file.bytes.length);
    if (!form || (form.op !== Op.Nop && form.mnemonic !== 'int3')) break;
    if (isPlantedNop(file.bytes, offset!, form) || code.reserved.overlap(address, address + form.length)) break;
    for (const end = address + form.length; address < end; address++) if (code.isReferredTo(address)) return start;
    if (form.op !== Op.Nop || form.length > 1) prefix = address;
  }
  return start;
}

/** A free place for a near jump that a short jump at `from` reaches. */
export function findIsland(
  padding: readonly Range[],
  isFree: (range: Range) => boolean,
  from: number,
): number | undefined {
  for (const run of padding) {
    // From the far end, since a window that ends the flow may want to spill into the near one.
    for (let start = run.end - NEAR_BRANCH_SIZE; start >= run.start; start--) {
      if (fitsInt8(start - from - SHORT_JUMP_SIZE) && isFree({ start, end: start + NEAR_BRANCH_SIZE })) return start;
    }
  }
  return undefined;
}
