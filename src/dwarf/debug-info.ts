import type { ElfFile } from '../elf/file.js';
import { getOrCreate, upperBound } from '../support/collections.js';
import { type Catalogue, readCatalogue } from './catalogue.js';
import { mayHaveVptr } from './class-type.js';
import { CodeIndex } from './code-index.js';
import { AT, TAG } from './format/constants.js';
import { findDebugFile, findSupplement, type SearchOptions } from './files/debug-files.js';
import { Definitions, layoutOf } from './definitions.js';
import { Diagnostics, once } from './diagnostics.js';
import type { Entry } from './format/entry.js';
import { Functions } from './functions.js';
import { hasTellingName, inheritedFlag, isLocalType, qualifiedNameOf } from './scopes.js';
import { joinSplitUnits } from './split/join.js';
import { isSameType, sizeOf, TypeGraph } from './type-graph.js';
import type { ClassType, DebugFunction, DebugInfo, DebugType, Global, SourceLine } from './types.js';
import { UnitSet } from './format/unit-set.js';

export type * from './types.js';
export { sizeOf };

export interface DebugInfoOptions extends SearchOptions {
  /** Called once for each cause, whenever a query meets it. */
  warn(message: string): void;
  readonly allowPartialDwarf?: boolean;
}

/** Undefined if there is no usable DWARF. Throws if `debugFile` cannot be read as an ELF file, or at a limit. */
export function openDebugInfo(file: ElfFile, options: DebugInfoOptions): DebugInfo | undefined {
  const diagnostics = new Diagnostics((message) => options.warn(message), options.allowPartialDwarf);
  const debugFile = findDebugFile(file, options, diagnostics);
  if (!debugFile) return undefined;
  const supplement = diagnostics.attempt(undefined, () => findSupplement(debugFile, options));
  const set = new UnitSet(debugFile.elf, diagnostics, supplement && new UnitSet(supplement, diagnostics));
  joinSplitUnits(set, debugFile, options, diagnostics);
  return set.units.length > 0 ? new DwarfInfo(set, diagnostics) : undefined;
}

class DwarfInfo implements DebugInfo {
  private readonly code: CodeIndex;
  private readonly catalogue: () => Catalogue;
  private readonly types: TypeGraph;
  private readonly functions: Functions;
  private readonly functionsByName = new Map<string, DebugFunction | undefined>();
  private readonly globalsByName = new Map<string, DebugType | undefined>();

  constructor(
    private readonly set: UnitSet,
    private readonly diagnostics: Diagnostics,
  ) {
    this.code = new CodeIndex(set.units, diagnostics);
    this.catalogue = once(() => readCatalogue(set, diagnostics));
    this.types = new TypeGraph(new Definitions(set, this.catalogue, diagnostics), diagnostics);
    this.functions = new Functions(this.types);
  }

  functionsAt(address: number): DebugFunction[] {
    return this.diagnostics.attempt([], () =>
      this.code.subprogramsAt(address).map((entry) => this.functions.of(entry)),
    );
  }

  functionNamed(linkageName: string): DebugFunction | undefined {
    return getOrCreate(this.functionsByName, linkageName, () =>
      this.diagnostics.attempt(undefined, () => {
        const entries = this.externalsNamed(linkageName).filter((entry) => entry.tag === TAG.subprogram);
        // Some declarations are bare: those of builtins, of assembly routines and from units built with -g1.
        const entry = entries.find((candidate) => candidate.provider(AT.type)) ?? entries.at(0);
        return entry && this.functions.of(entry);
      }),
    );
  }

  globalAt(address: number): Global | undefined {
    return this.diagnostics.attempt(undefined, () => {
      const { statics } = this.catalogue();
      const last = upperBound(statics, address, (variable) => variable.address) - 1;
      if (last < 0) return undefined;
      const start = statics[last].address;
      const first = upperBound(statics, start - 1, (variable) => variable.address);
      const offset = address - start;
      const types = statics.slice(first, last + 1).map(({ id }) => this.types.typeOf(this.set.entryWithId(id)));
      const type = soleType(types.filter((candidate) => offset < (sizeOf(candidate) ?? 1)));
      return type && { type, offset };
    });
  }

  globalNamed(name: string): DebugType | undefined {
    return getOrCreate(this.globalsByName, name, () =>
      this.diagnostics.attempt(undefined, () => {
        const variables = this.externalsNamed(name).filter((entry) => entry.tag !== TAG.subprogram);
        return soleType(variables.map((entry) => this.types.typeOf(entry)));
      }),
    );
  }

  lineAt(address: number): SourceLine | undefined {
    return this.code.lineAt(address);
  }

  startsStatement(address: number): boolean {
    return this.code.startsStatement(address);
  }

  showsFolding(): boolean {
    return this.code.showsFolding();
  }

  *classes(): Iterable<ClassType> {
    const seen = new Set<string>();
    for (const id of this.catalogue().withBasesOrVirtuals) {
      const type = this.diagnostics.attempt(undefined, () => {
        const entry = this.set.entryWithId(id);
        // Most have only plain bases, and are not worth naming.
        if (!mayHaveVptr(entry)) return undefined;
        const key = `${qualifiedNameOf(entry)} ${layoutOf(entry)}`;
        if (seen.has(key)) return undefined;
        if (hasTellingName(entry) && !isLocalType(entry)) seen.add(key);
        return this.types.resolve(entry);
      });
      if (type?.kind === 'class' && type.isPolymorphic) yield type;
    }
  }

  /** Internal names are left out: the symbol that is asked about may be another module's or another unit's. */
  private externalsNamed(name: string): Entry[] {
    const read = (id: number): Entry[] => {
      const entry = this.set.entryWithId(id);
      return (entry.linkageName ?? entry.name) === name && inheritedFlag(entry, AT.external) ? [entry] : [];
    };
    const { symbols } = this.catalogue();
    return symbols.candidates(name).flatMap((id) => this.diagnostics.attempt([], () => read(id)));
  }
}

function soleType(types: readonly DebugType[]): DebugType | undefined {
  return types.every((type) => isSameType(type, types[0])) ? types.at(0) : undefined;
}
