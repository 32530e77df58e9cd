// The C and C++ libraries take some functions only to call them, and never hand them back. No table can get those.
import type { CodeIndex } from '../x86/code-index.js';
import { handoverOf } from '../x86/idioms.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, Register, setOf } from '../x86/registers.js';

const ONLY_CALLED: readonly [name: RegExp, Register][] = [
  [/^(__libc_start_main|(__cxa_)?(atexit|at_quick_exit)|__cxa_thread_atexit(_impl)?|dl_iterate_phdr)$/, Register.Rdi],
  [/^pthread_(once|key_create)$/, Register.Rsi],
  [/^(__cxa_throw|pthread_create)$/, Register.Rdx],
  [/^qsort(_r)?$/, Register.Rcx],
  [/^bsearch$/, Register.R8],
];
const LASTING = setOf(...ARGUMENT_REGISTERS) | CALLEE_SAVED;

/** Whether an instruction takes a function's address only to pass it to one of those. */
export function isOnlyCalledByLibrary(code: CodeIndex, taker: number): boolean {
  const handover = handoverOf(code.module, taker);
  if (!handover) return false;
  const callee = handover.isThroughWord ? code.calleeThrough(handover.target) : code.calleeAt(handover.target);
  if (!callee?.name || callee.address !== undefined) return false;
  return ONLY_CALLED.some(
    ([name, register]) => (handover.holders & LASTING) === setOf(register) && name.test(callee.name!),
  );
}
