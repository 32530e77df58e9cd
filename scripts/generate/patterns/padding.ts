// No check may depend on the size of its module.
import type { Scenario } from '../scenario.js';

/** Each takes ten bytes. */
const INSTRUCTIONS = 300_000;

/** Adds 3 MB of code that never runs to one translation unit, or to both. */
export function unusedCode(scenario: Scenario): void {
  for (const unit of scenario.random.pick([[0], [1], [0, 1]])) {
    const name = scenario.newName('padding');
    const filler = `.rept ${INSTRUCTIONS}; movabs $0x1122334455667788, %%rax; .endr`;
    // A reference from a constructor keeps it through --gc-sections and -flto.
    scenario.units[unit].push(
      `static NOINLINE void ${name}() { asm volatile("${filler}" : : : "rax"); }`,
      `__attribute__((constructor)) static void keep_${name}() { if (hide(false)) ${name}(); }`,
    );
  }
}
