// Which unusual vtables a module's checks admit.
import { type Demand, SITE_RELAXATIONS, type SiteRelaxation } from '../calls/model.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import { findStaticVtables, type StaticVtable } from '../classes/static-vtables.js';
import type { Policy } from '../options.js';
import type { CodeIndex } from '../x86/code-index.js';
import { keyOfName } from './tables/class-keys.js';
import { KNOWN_RUNTIMES, type KnownRuntime } from './known-runtimes.js';
import { Generator, Held } from './layout.js';

export class Relaxations {
  /** Those that the module uses; none under `--strict`. */
  readonly runtimes: readonly KnownRuntime[];

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
    private readonly policy: Policy,
  ) {
    const { file, dynamicSymbols, staticSymbols } = code.module;
    const isPresent = (pattern: RegExp): boolean =>
      [file.sections, dynamicSymbols, staticSymbols].some((named) => named.some(({ name }) => pattern.test(name)));
    this.runtimes = policy.strict ? [] : KNOWN_RUNTIMES.filter(({ marks }) => marks.every(isPresent));
  }

  /** The run times whose vtables a check admits. */
  of({ classes }: Demand): KnownRuntime[] {
    return this.runtimes.filter(
      ({ root }) => root === undefined || classes.length === 0 || classes.some((type) => this.mayBeRelated(type, root)),
    );
  }

  /** Whether a table that can be written may pass. */
  admitsWritable(demand: Demand): boolean {
    return !!demand.relaxations?.some((kind) => kind !== 'foreign') || this.of(demand).length > 0;
  }

  /** What a Check says of them. A trial file must recognise every kind. */
  fieldsOf(
    demand: Demand,
  ): Record<'admitsCopies' | 'admitsHooks' | 'heldTables' | 'admitsForeign' | 'generator', number> {
    const runtimes = this.of(demand);
    const byProfile: readonly SiteRelaxation[] = this.policy.record ? SITE_RELAXATIONS : (demand.relaxations ?? []);
    const typeinfoName = runtimes.find(({ relaxation }) => relaxation === 'generated')?.typeinfoName;
    return {
      admitsCopies: Number(byProfile.includes('copied') || runtimes.some(({ relaxation }) => relaxation === 'copied')),
      admitsHooks: Number(byProfile.includes('hooked')),
      heldTables: byProfile.includes('closed') ? Held.CLOSED : byProfile.includes('constant') ? Held.UNCHANGED : 0,
      admitsForeign: Number(!!demand.relaxations?.includes('foreign')),
      generator: byProfile.includes('generated') ? Generator.ANY : typeinfoName ? keyOfName(typeinfoName) : 0,
    };
  }

  staticVtables(): StaticVtable[] {
    const needsNoHeader = this.runtimes.some(({ relaxation }) => relaxation === 'static');
    return findStaticVtables(this.code, this.hierarchy, needsNoHeader);
  }

  private mayBeRelated(type: CxxClass, rootName: string): boolean {
    const { hierarchy } = this;
    const isRoot = ({ mangledName }: CxxClass): boolean => mangledName === rootName;
    return (
      !hierarchy.knowsAncestry(type) ||
      [...hierarchy.ancestorsOf(type)].some(isRoot) ||
      hierarchy.pointsOf(type).some(({ classes }) => classes.some(isRoot))
    );
  }
}
