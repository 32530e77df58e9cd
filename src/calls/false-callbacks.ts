// Addresses in the code that a module holds or takes, and that still no function table can get.
import { WORD } from '../elf/constants.js';
import { frameAddressAt, isEntryFrame } from '../elf/frame-rules.js';
import type { AnalysedFunction, FunctionCache } from '../x86/analysed-function.js';
import type { CodeIndex } from '../x86/code-index.js';
import { Op } from '../x86/decode/forms.js';
import { handoverOf } from '../x86/idioms.js';
import { readAbsoluteTable } from '../x86/jump-tables.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, Register, setOf } from '../x86/registers.js';

/** The parameters in which the C and C++ libraries take a function that they call, and never hand back. */
const ONLY_CALLED: readonly [name: RegExp, Register][] = [
  [/^(__libc_start_main|(__cxa_)?(atexit|at_quick_exit)|__cxa_thread_atexit(_impl)?|dl_iterate_phdr)$/, Register.Rdi],
  [/^pthread_(once|key_create)$/, Register.Rsi],
  [/^(__cxa_throw|pthread_create)$/, Register.Rdx],
  [/^qsort(_r)?$/, Register.Rcx],
  [/^bsearch$/, Register.R8],
];
const MAY_BE_KEPT = CALLEE_SAVED | setOf(...ARGUMENT_REGISTERS);

/** Whether an instruction takes a function's address only to give it to one of those. */
export function isLeftToLibrary(code: CodeIndex, taker: number): boolean {
  const handover = handoverOf(code.module, taker);
  if (!handover) return false;
  const { holders, target, isThroughWord } = handover;
  const callee = isThroughWord ? code.calleeThrough(target) : code.calleeAt(target);
  if (!callee?.name || callee.address !== undefined) return false;
  return ONLY_CALLED.some(([name, register]) => (holders & MAY_BE_KEPT) === setOf(register) && name.test(callee.name!));
}

/**
 * Whether no call can enter at an address: it is a case of a switch or, in code at a fixed address, a mere number.
 * Only an unwind record shows that, and hand-written code may have several entries in one.
 */
export function isInsideFunction(functions: FunctionCache, address: number): boolean {
  const { code } = functions;
  const [part, routine] = [code.partAt(address), code.routineAt(address)];
  if (!part?.frame || !routine?.isDecodable || routine.entry === address) return false;
  if (!code.references.startsInstruction(address)) return true;
  if (code.references.calls.has(address) || code.calleeAt(address).isLinked) return false;
  if (!isEntryFrame(frameAddressAt(code.module.file, part.frame, address)))
    return code.module.symbolsAt(address).length === 0;
  return routine.hasIndirectBranch && address !== part.start && functions.of(routine).derived(findCases).has(address);
}

/** The places in a function that its own tables of addresses lead to. */
function findCases({ body }: AnalysedFunction): Set<number> {
  const isOwn = (target: number): boolean => body.indexCovering(target) >= 0;
  const tables = body.forms.flatMap(({ op, memory }, index) => {
    if (memory?.base === Register.None && memory.scale === WORD) return body.displacement(index);
    return (op === Op.Lea && body.fixedAddress(index)) || [];
  });
  return new Set(tables.flatMap((table) => readAbsoluteTable(body.code, table, isOwn)));
}
