// Addresses in the code that a module holds or takes, and that are still no functions.
import { WORD } from '../elf/constants.js';
import { frameAddressAt, isEntryFrame } from '../elf/frame-rules.js';
import { getOrCreate } from '../support/collections.js';
import { Body } from '../x86/body.js';
import type { CodeIndex, Routine } from '../x86/code-index.js';
import { Op } from '../x86/decode/forms.js';
import { readAbsoluteTable } from '../x86/jump-tables.js';
import { Register } from '../x86/registers.js';

/**
 * The addresses at which no call can enter: each is a case of a switch or, in code at a fixed address, a mere number.
 * Only an unwind record shows that, and hand-written code may have several entries in one.
 */
export function findLabels(code: CodeIndex, addresses: Iterable<number>): number[] {
  const cases = new Map<Routine, ReadonlySet<number>>();
  const casesOf = (routine: Routine): ReadonlySet<number> =>
    getOrCreate(cases, routine, () => findCases(new Body(code, routine)));
  return [...addresses].filter((address) => isInsideFunction(code, address, casesOf));
}

function isInsideFunction(
  code: CodeIndex,
  address: number,
  casesOf: (routine: Routine) => ReadonlySet<number>,
): boolean {
  const [part, routine] = [code.partAt(address), code.routineAt(address)];
  if (!part?.frame || !routine?.isDecodable || routine.entry === address) return false;
  if (!code.references.startsInstruction(address)) return true;
  if (code.references.calls.has(address) || code.calleeAt(address).isLinked) return false;
  if (!isEntryFrame(frameAddressAt(code.module.file, part.frame, address)))
    return code.module.symbolsAt(address).length === 0;
  return routine.hasIndirectBranch && address !== part.start && casesOf(routine).has(address);
}

/** The places in a function that its own tables of addresses lead to. */
function findCases(body: Body): Set<number> {
  const isOwn = (target: number): boolean => body.indexCovering(target) >= 0;
  const tables = body.forms.flatMap(({ op, memory }, index) => {
    if (memory?.base === Register.None && memory.scale === WORD) return body.displacement(index);
    return (op === Op.Lea && body.fixedAddress(index)) || [];
  });
  return new Set(tables.flatMap((table) => readAbsoluteTable(body.code, table, isOwn)));
}
