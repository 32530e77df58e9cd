import { getOrCreate } from '../support/collections.js';
import { AT, TAG } from './format/constants.js';
import { RecentCache } from './containers.js';
import type { Entry } from './format/entry.js';
import { readFrameBase } from './format/expressions.js';
import { covers, EMPTY_BODY, type FunctionBody, piecesOf, readBody, type Residence } from './function-body.js';
import { FunctionTypes } from './function-types.js';
import { inheritedFlag, isClassTag, linkageNameOf, nameOf, scopeOf, withoutTemplateArguments } from './scopes.js';
import type { TypeGraph } from './type-graph.js';
import { DwarfVariable } from './variable.js';
import type { ClassType, DebugFunction, DebugType, FrameBase, FunctionIdentity, Language, Variable } from './types.js';

/** `DW_LANG` codes of the revisions of each language. */
const C_LANGUAGES: readonly number[] = [0x01, 0x02, 0x0c, 0x1d, 0x2c, 0x3e];
const CXX_LANGUAGES: readonly number[] = [0x04, 0x19, 0x1a, 0x21, 0x2a, 0x2b, 0x3a];

/** A function is analysed in one go, and a body that is soon dropped is cheap to collect. */
const BODIES_KEPT = 4;

/** Turns entries into functions, each once. */
export class Functions {
  readonly types = new FunctionTypes();
  private readonly functions = new Map<number, DebugFunction>();
  private readonly bodies = new RecentCache<number, FunctionBody>(BODIES_KEPT);

  constructor(readonly graph: TypeGraph) {}

  of(subprogram: Entry): DebugFunction {
    return getOrCreate(this.functions, subprogram.id, () => new DwarfFunction(subprogram, this));
  }

  bodyOf(subprogram: Entry): FunctionBody {
    const { diagnostics } = this.graph;
    return this.bodies.get(subprogram.id, () =>
      diagnostics.attempt(EMPTY_BODY, () => readBody(subprogram, diagnostics)),
    );
  }
}

class DwarfFunction implements DebugFunction {
  readonly name: string;
  readonly linkageName?: string;
  readonly language: Language;
  readonly isExternal: boolean;
  readonly isConstructorOrDestructor: boolean;
  readonly frameBase: FrameBase | undefined;
  private readonly ownerEntry?: Entry;
  private knownParameters?: DebugType[];

  constructor(
    private readonly entry: Entry,
    private readonly functions: Functions,
  ) {
    const scope = scopeOf(entry);
    const frameBase = entry.block(AT.frame_base);
    this.name = nameOf(entry) ?? '';
    this.linkageName = linkageNameOf(entry);
    this.language = languageOf(entry);
    this.isExternal = inheritedFlag(entry, AT.external);
    this.frameBase = frameBase && readFrameBase(frameBase, entry.unit);
    this.ownerEntry = scope && isClassTag(scope.tag) ? scope : undefined;
    this.isConstructorOrDestructor = this.constructsOrDestroys();
  }

  get owner(): ClassType | undefined {
    const owner = this.attempt(undefined, () => this.functions.graph.resolve(this.ownerEntry));
    return owner?.kind === 'class' ? owner : undefined;
  }

  get returnType(): DebugType {
    return this.functions.graph.typeOf(this.entry);
  }

  get parameters(): readonly DebugType[] {
    return (this.knownParameters ??= this.attempt([], () =>
      sourceParameters(this.entry).map((parameter) => this.functions.graph.typeOf(parameter)),
    ));
  }

  mayKnowTable(registers: number): boolean {
    return this.attempt(true, () => this.functions.types.mostRegistersIn(this.entry.unit) >= registers);
  }

  variablesAt(address: number): Variable[] {
    const body = this.functions.bodyOf(this.entry);
    const found: Variable[] = [];
    for (const residence of body.residences.at(address).sort((a, b) => a.variable.offset - b.variable.offset)) {
      const variables = covers(residence.scope, address)
        ? (residence.within ??= this.describe(residence, true))
        : (residence.outside ??= this.describe(residence, false));
      for (const variable of variables) found.push(variable);
    }
    return found;
  }

  inlinedAt(address: number): FunctionIdentity[] {
    const ranges = this.functions.bodyOf(this.entry).inlined.at(address);
    const inlined = ranges
      .sort((a, b) => a.inlineDepth - b.inlineDepth)
      .flatMap(({ instance }) => this.follow(instance, AT.abstract_origin) ?? []);
    return [this, ...inlined];
  }

  inlinedCallLineAt(address: number, inlineDepth: number): number | undefined {
    const call = this.functions
      .bodyOf(this.entry)
      .inlined.at(address)
      .find((range) => range.inlineDepth === inlineDepth + 1);
    return call && this.attempt(0, () => call.instance.constant(AT.call_line) ?? 0);
  }

  callTargetAt(returnAddress: number): DebugFunction | undefined {
    const site = this.functions.bodyOf(this.entry).callSites.get(returnAddress);
    const target = site && this.follow(site, site.has(AT.call_origin) ? AT.call_origin : AT.abstract_origin);
    // After link-time optimisation, Clang may refer to an empty entry.
    return target?.name ? target : undefined;
  }

  private attempt<T>(fallback: T, read: () => T): T {
    return this.functions.graph.diagnostics.attempt(fallback, read);
  }

  private follow(entry: Entry, attribute: number): DebugFunction | undefined {
    return this.attempt(undefined, () => {
      const target = entry.reference(attribute);
      return target?.tag === TAG.subprogram ? this.functions.of(target) : undefined;
    });
  }

  private describe(residence: Residence, inScope: boolean): Variable[] {
    const pieces = this.attempt([], () => piecesOf(residence));
    return pieces.map((piece) => new DwarfVariable(residence, piece, inScope, this.functions.graph));
  }

  private constructsOrDestroys(): boolean {
    const { name, linkageName = '', ownerEntry } = this;
    if (/^(~|__[cd]t(_base|_comp|_del)? )/.test(name)) return true;
    // With -g1 there are no classes.
    if (!ownerEntry) return /^_ZN.*[CD][0-5][EI]/.test(linkageName) && !linkageName.includes(`${name.length}${name}E`);
    if (withoutTemplateArguments(name) === withoutTemplateArguments(nameOf(ownerEntry) ?? '')) return true;
    // An inherited constructor keeps the name of the base.
    return inheritedFlag(this.entry, AT.artificial) && !/^(operator\b|_FUN$|__invoke$)/.test(name);
  }
}

/** After link-time optimisation one unit holds the code of several languages; each origin is still in its own. */
function languageOf(subprogram: Entry): Language {
  const codes = subprogram.lineage().map(({ unit }) => unit.root.constant(AT.language));
  const code = codes.findLast((candidate) => candidate !== undefined) ?? 0;
  return CXX_LANGUAGES.includes(code) ? 'c++' : C_LANGUAGES.includes(code) ? 'c' : 'other';
}

function parametersOf(subprogram: Entry): Entry[] {
  return subprogram
    .children()
    .flatMap((child) => (child.tag === TAG.GNU_formal_parameter_pack ? child.children() : child))
    .filter((child) => child.tag === TAG.formal_parameter);
}

/**
 * An instance may drop or reorder parameters, so they come from the declaration. GCC declares constructors and
 * destructors with every hidden parameter that any variant takes; the VTT is kept if this variant has it.
 */
function sourceParameters(subprogram: Entry): Entry[] {
  const isHidden = (parameter: Entry, index: number): boolean => index > 0 && inheritedFlag(parameter, AT.artificial);
  // With type units, the declaration in this unit is a stub without parameters.
  const fullest =
    subprogram
      .lineage()
      .map(parametersOf)
      .findLast((list) => list.length > 0) ?? [];
  const declared = fullest.filter((parameter, index) => !isHidden(parameter, index));
  const received = subprogram.has(AT.low_pc) || subprogram.has(AT.ranges) ? parametersOf(subprogram) : [];
  const isVtt = (parameter: Entry): boolean =>
    inheritedFlag(parameter, AT.artificial) && /vtt/.test(nameOf(parameter) ?? '');
  return declared.toSpliced(1, 0, ...received.filter(isVtt));
}
