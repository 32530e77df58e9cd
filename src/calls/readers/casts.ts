// Finds the calls of `__dynamic_cast(object, from, to, hint)`, which trusts the object's vptr: it calls virtual functions
// of the typeinfo that the vtable names. `from` is the typeinfo of the class that the object is declared as.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { CxxClass } from '../../classes/model.js';
import { findRange, getOrCreate, unique } from '../../support/collections.js';
import { AnalysedFunction } from '../../x86/analysed-function.js';
import type { Callee, CodeIndex, Routine } from '../../x86/code-index.js';
import { Op } from '../../x86/decode/forms.js';
import { isGeneral, Register } from '../../x86/registers.js';
import { constantValue, type Value } from '../../x86/flow/values.js';
import { findHeaderReads } from './header-reads.js';

export interface Cast {
  readonly branch: number;
  /** What it converts from, and to. Each is empty if unknown. */
  readonly classes: readonly CxxClass[];
  readonly targets: readonly CxxClass[];
  /** True if the compiler's hint shows that the one is a base of the other. */
  readonly isDownwards: boolean;
}

const NAME = '__dynamic_cast';
const DEEPEST_SUM = 2;
const ROOT_TYPEINFO_CLASS = 'N10__cxxabiv117__class_type_infoE';

export class CastFinder {
  /** The functions that may make a cast. */
  readonly users = new Set<Routine>();
  private readonly mayBeNameless: boolean;
  private readonly recognised = new Map<number, boolean>();

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
  ) {
    const { module, references } = code;
    const isNamed = ({ name }: { name?: string }): boolean => name === NAME;
    const hasName = module.dynamicSymbols.some(isNamed) || module.staticSymbols.some(isNamed);
    const isRootClass = (type: CxxClass): boolean => type.mangledName === ROOT_TYPEINFO_CLASS && !!type.nameAddress;
    this.mayBeNameless = !hasName && hierarchy.recovered.some(isRootClass);
    const { calls, jumps, addressTaken, importsCalled, importsTaken } = references;
    // The large code model takes a function's address to call it.
    const direct = (hasName ? [calls, jumps, addressTaken] : []).flatMap((index) =>
      index.keys.flatMap((target) =>
        module.memory.isCode(target) && isNamed(code.calleeAt(target)) ? index.get(target) : [],
      ),
    );
    const sources = [
      ...direct,
      ...module.dynamicSymbols
        .filter(isNamed)
        .flatMap(({ index }) => [...importsCalled.get(index), ...importsTaken.get(index)]),
      ...(this.mayBeNameless ? hierarchy.table.extents : []).flatMap(({ start }) => addressTaken.get(start)),
    ];
    for (const source of sources) {
      const routine = code.routineAt(source);
      if (routine) this.users.add(routine);
    }
  }

  findIn(fn: AnalysedFunction): readonly Cast[] {
    return this.users.has(fn.body.routine) ? fn.derived(this.search) : [];
  }

  private readonly search = (fn: AnalysedFunction): Cast[] => {
    const { body, flow } = fn;
    return fn.branches.flatMap((branch) => {
      const { op } = body.forms[branch];
      const callee = op === Op.Call || op === Op.Jump ? calleeOf(fn, branch) : undefined;
      if (!callee) return [];
      if (callee.name !== NAME && !(this.mayBeNameless && this.looksLikeCast(fn, branch, callee))) return [];
      const classes = this.classesIn(fn, branch, Register.Rsi);
      // A jump that names no class is a PLT entry's, which would check each cast a second time.
      if (op === Op.Jump && classes.length === 0) return [];
      const isDownwards = flow
        .inRegister(branch, Register.Rcx)
        .every(({ kind, offset, stride }) => kind === 'constant' && stride === 0 && offset >= 0 && offset < 2 ** 31);
      return { branch, classes, targets: this.classesIn(fn, branch, Register.Rdx), isDownwards };
    });
  };

  /** In a stripped static program: it takes two classes, and finds the whole object through the vptr of a third thing. */
  private looksLikeCast(fn: AnalysedFunction, branch: number, { address }: Callee): boolean {
    const takesClass = (register: Register): boolean => this.classesIn(fn, branch, register).length > 0;
    if (address === undefined || this.recognised.get(address) === false) return false;
    if (!takesClass(Register.Rsi) || !takesClass(Register.Rdx)) return false;
    return getOrCreate(this.recognised, address, () => {
      const routine = this.code.routineAt(address);
      const callee = routine?.entry === address ? new AnalysedFunction(this.code, routine) : undefined;
      const isFirstArgument = ({ kind, register, offset }: Value): boolean =>
        kind === 'argument' && register === Register.Rdi && offset === 0;
      const [first] = callee ? findHeaderReads(callee).filter(({ kind }) => kind === 'offset-to-top') : [];
      return !!first && first.use.vptrs.every((vptr) => callee!.flow.sourceOf(vptr).every(isFirstArgument));
    });
  }

  private classesIn(fn: AnalysedFunction, branch: number, register: Register): CxxClass[] {
    const classes = fn.flow.inRegister(branch, register).map((value) => this.classOf(worked(fn, value)));
    return classes.includes(undefined) ? [] : unique(classes as CxxClass[]);
  }

  private classOf({ kind, offset, stride, symbol, isStale }: Value): CxxClass | undefined {
    const { table } = this.hierarchy;
    if (stride !== 0 || isStale) return undefined;
    if (kind === 'import') return table.classAt({ kind, symbol: symbol!, addend: offset });
    if (kind !== 'constant') return undefined;
    const copied = findRange(this.code.module.memory.copiedObjects, offset);
    return table.classAt(
      copied
        ? { kind: 'import', symbol: copied.symbol, addend: offset - copied.start }
        : { kind: 'address', value: offset },
    );
  }
}

function calleeOf(fn: AnalysedFunction, branch: number): Callee | undefined {
  const { body, flow } = fn;
  const { first } = body.forms[branch];
  const targets = isGeneral(first) ? flow.inRegister(branch, first).map((value) => worked(fn, value)) : [];
  const isFixed =
    targets.length === 1 && targets[0].kind === 'constant' && body.code.module.memory.isCode(targets[0].offset);
  return isFixed ? body.code.calleeAt(targets[0].offset) : body.calleeOf(branch);
}

/** The large code model gives addresses as sums of constants. */
function worked(fn: AnalysedFunction, value: Value, depth = DEEPEST_SUM): Value {
  const terms = value.kind === 'sum' && value.stride === 0 && depth > 0 ? fn.flow.termsOf(value) : [];
  const parts = terms.flatMap((term) => (term.length === 1 ? worked(fn, term[0], depth - 1) : []));
  const isConstant = parts.length === 2 && parts.every(({ kind, stride }) => kind === 'constant' && stride === 0);
  return isConstant ? constantValue(value.offset + parts[0].offset + parts[1].offset) : value;
}
