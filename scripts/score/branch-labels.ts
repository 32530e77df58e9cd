// `g++ -S -dP` prints each instruction's RTL in a comment above it, and that of a virtual call mentions OBJ_TYPE_REF.
// A label on each indirect branch carries this through the assembler and linker, and changes no instruction.

/** `unknown` is a call that GCC made by merging others, which loses the mark. */
export type BranchKind = 'virtual' | 'plain' | 'unknown';

export interface Branch {
  readonly kind: BranchKind;
  readonly column: number;
}

export const LABEL_PREFIX = 'scored_branch.';

export async function* labelBranches(assembly: AsyncIterable<string>, unitName: string): AsyncGenerator<string> {
  let [rtl, column, count] = ['', '0', 0];
  for await (const line of assembly) {
    if (line.startsWith('#')) {
      rtl = (line.startsWith('#(') ? '' : rtl) + line;
      continue;
    }
    column = /^\t\.loc \d+ \d+ (\d+)/.exec(line)?.[1] ?? column;
    const isIndirect = /^\t(?:notrack )?(?:call|jmp)\t\*/.test(line) && !line.includes('@GOTPCREL');
    yield isIndirect ? `${LABEL_PREFIX}${kindOf(rtl)}.${column}.${unitName}.${count++}:\n${line}\n` : `${line}\n`;
  }
}

function kindOf(rtl: string): BranchKind {
  if (rtl.includes('OBJ_TYPE_REF')) return 'virtual';
  // A call's memory operand names its source expression between the alias set and the size, unless that was lost.
  return rtl.startsWith('#(call_insn') && /\[0 +S1 A8\]/.test(rtl) ? 'unknown' : 'plain';
}

/** Reads the labels back from what `nm` prints, by address. */
export function readBranches(symbolListing: string): Map<number, Branch> {
  const branches = new Map<number, Branch>();
  for (const [address, , name] of symbolListing.split('\n').map((line) => line.split(' '))) {
    if (!name?.startsWith(LABEL_PREFIX)) continue;
    const [, kind, column] = name.split('.');
    branches.set(parseInt(address, 16), { kind: kind as BranchKind, column: Number(column) });
  }
  return branches;
}
