// Which unusual vtables a module's checks admit.
import type { Demand } from '../calls/model.js';
import type { Hierarchy } from '../classes/hierarchy.js';
import type { CxxClass } from '../classes/model.js';
import { findStaticVtables, type StaticVtable } from '../classes/static-vtables.js';
import type { Policy } from '../options.js';
import type { CodeIndex } from '../x86/code-index.js';
import { KNOWN_RUNTIMES, type KnownRuntime } from './known-runtimes.js';

export class Relaxations {
  /** Those that the module uses; none under `--strict`. */
  readonly runtimes: readonly KnownRuntime[];

  constructor(
    private readonly code: CodeIndex,
    private readonly hierarchy: Hierarchy,
    { strict }: Policy,
  ) {
    const { file, dynamicSymbols, staticSymbols } = code.module;
    const isPresent = (pattern: RegExp): boolean =>
      [file.sections, dynamicSymbols, staticSymbols].some((named) => named.some(({ name }) => pattern.test(name)));
    this.runtimes = strict ? [] : KNOWN_RUNTIMES.filter(({ marks }) => marks.every(isPresent));
  }

  /** The run times whose vtables a check admits. */
  of({ classes }: Demand): KnownRuntime[] {
    return this.runtimes.filter(
      ({ root }) => root === undefined || classes.length === 0 || classes.some((type) => this.mayBeRelated(type, root)),
    );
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
