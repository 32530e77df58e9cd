import type { Edit } from '../elf/write/output.js';
import { Emitter } from '../x86/assemble/emitter.js';
import type { Patch } from './steps.js';
import { isCalled, NEAR_BRANCH_SIZE } from './windows.js';

/** Prefixes that a direct call ignores. Unlike a nop, they add no instruction; linkers pad calls the same way. */
const IDLE_PREFIXES = [[], [0x67], [0x2e, 0x67]];

// prettier-ignore
const NOPS = [
  [],
  [0x90],
  [0x66, 0x90],
  [0x0f, 0x1f, 0x00],
  [0x0f, 0x1f, 0x40, 0x00],
  [0x0f, 0x1f, 0x44, 0x00, 0x00],
  [0x66, 0x0f, 0x1f, 0x44, 0x00, 0x00],
  [0x0f, 0x1f, 0x80, 0x00, 0x00, 0x00, 0x00],
  [0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
  [0x66, 0x0f, 0x1f, 0x84, 0x00, 0x00, 0x00, 0x00, 0x00],
];

const BREAKPOINT = 0xcc;

/** The bytes that take a window's place, and its island's. */
export function replacementsFor(patch: Patch, trampoline: number): Edit[] {
  const { tactic, start, end, island } = patch;
  const code = new Emitter(start);
  if (isCalled(tactic)) {
    // The call ends where the window does, so that a virtual call's return address stays where it was.
    let spare = end - start - NEAR_BRANCH_SIZE;
    while (spare >= IDLE_PREFIXES.length) {
      const nop = NOPS[Math.min(spare, NOPS.length - 1)];
      code.raw(nop);
      spare -= nop.length;
    }
    code.raw(IDLE_PREFIXES[spare]);
    code.emitRelative('call $', trampoline);
  } else if (island === undefined) code.emitRelative('jmp $', trampoline);
  else code.emitShort('jmp $', island);
  while (code.address < end) code.raw([BREAKPOINT]);
  const edits = [{ address: start, bytes: Buffer.from(code.finish()) }];
  if (island === undefined) return edits;
  const onward = new Emitter(island);
  onward.emitRelative('jmp $', trampoline);
  return [...edits, { address: island, bytes: onward.finish() }];
}
