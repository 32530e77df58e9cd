import { setFlagsFromString } from 'node:v8';

const V8_FLAGS = [
  // By default V8 lets each thread's heap grow to four times what is in use, which for a large library is gigabytes.
  '--heap-growing-percent=20',
  // A run is short and its hot code is spread thin, so deep inlining costs more to compile than it saves.
  '--max-inlined-bytecode-size-cumulative=200',
  // Little of Capstone and the demangler ever runs, and less of it for long.
  '--wasm-lazy-validation',
  '--wasm-tiering-budget=50000000',
  // Only code that stays hot repays the optimising compiler. Later versions have no such flag, and would complain.
  ...(process.versions.v8.startsWith('11.3.') ? ['--interrupt-budget=300000'] : []),
];

/**
 * For the processes that are our own. The library leaves its caller's process alone. Call it after the imports: with other
 * flags, V8 refuses the bytecode that Node's own modules come with.
 */
export function tuneEngine(): void {
  for (const flag of V8_FLAGS) setFlagsFromString(flag);
}
