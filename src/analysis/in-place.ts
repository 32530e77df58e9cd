// A patch branches out of its function, so it is right only in code that runs where it lies. Bytes that no unwind
// record or C++ name vouches for may instead be a constant that happens to decode, or a template that is copied at run
// time, as V8's built-ins are. Those are closed in on themselves: nothing else calls them, and they name no data.
import { hasCxxName } from '../calls/language.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { DebugInfo } from '../dwarf/types.js';
import { isFunction } from '../elf/symbols.js';
import { AnalysedFunction } from '../x86/analysed-function.js';
import type { CodeIndex, Routine } from '../x86/code-index.js';
import { findReachable } from '../x86/flow/reachability.js';
import { Register } from '../x86/registers.js';

const NO_TAIL_CALLS: ReadonlySet<number> = new Set();

export class InPlaceCode {
  private readonly answers = new Map<Routine, boolean>();
  private readonly exported: ReadonlySet<number>;

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
    private readonly debug: DebugInfo | undefined,
  ) {
    this.exported = new Set(code.module.dynamicSymbols.filter(isFunction).map(({ address }) => address));
  }

  /** Whether direct calls and jumps, followed either way, tie a function to something that cannot move. */
  includes(routine: Routine): boolean {
    if (this.isVouchedFor(routine)) return true;
    const tied = new Set([routine]);
    const answer = this.answers.get(routine) ?? this.reachesAnchor(tied);
    for (const each of tied) this.answers.set(each, answer);
    return answer;
  }

  private reachesAnchor(tied: Set<Routine>): boolean {
    for (const routine of tied) {
      for (const other of this.tiesOf(routine)) {
        if (other === 'anchor' || this.answers.get(other) || (!tied.has(other) && this.isVouchedFor(other)))
          return true;
        tied.add(other);
      }
    }
    return false;
  }

  private isVouchedFor({ entry, parts }: Routine): boolean {
    const { module } = this.code;
    return (
      parts.some(({ frame }) => frame) ||
      entry === module.file.headers.entry ||
      this.exported.has(entry) ||
      hasCxxName(module, entry) ||
      this.hierarchy.listingsOf(entry).length > 0 ||
      !!this.debug?.functionsAt(entry).some(({ language }) => language !== 'other')
    );
  }

  /** Only instructions that can run count: a table among the code decodes as references too. */
  private *tiesOf(routine: Routine): Generator<Routine | 'anchor'> {
    const { code } = this;
    const { memory, file } = code.module;
    const { body, graph } = new AnalysedFunction(code, routine);
    const isReachable = findReachable(graph, NO_TAIL_CALLS);
    for (let index = 0; index < body.length; index++) {
      if (!isReachable[index]) continue;
      const data = body.forms[index].memory?.base === Register.Rip ? body.fixedAddress(index) : undefined;
      if (data !== undefined && !memory.isCode(data) && file.loadAt(data)) yield 'anchor';
      const callee = body.calleeOf(index);
      const other = callee?.address === undefined ? undefined : code.routineAt(callee.address);
      if (callee?.isLinked) yield 'anchor';
      else if (other && other.entry === callee!.address) yield other;
    }
    for (const source of code.callersOf(routine.entry)) {
      const caller = code.routineAt(source);
      const fn = caller?.isDecodable ? new AnalysedFunction(code, caller) : undefined;
      if (fn && findReachable(fn.graph, NO_TAIL_CALLS)[fn.body.indexAt(source)]) yield fn.body.routine;
    }
  }
}
