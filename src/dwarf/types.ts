// What the rest of the program sees of DWARF. What is damaged is unknown. A query throws only if the DWARF is past a limit,
// or its file can no longer be read.

export interface DebugInfo {
  /**
   * Every out-of-line function described at the address. Folded functions and copies of an inline function give
   * several, but most linkers and GCC describe only the survivor of a fold: one answer does not rule folding out.
   */
  functionsAt(address: number): DebugFunction[];
  /** The function with external linkage behind a symbol, even if it is only declared. */
  functionNamed(linkageName: string): DebugFunction | undefined;
  /** The variable with static storage that covers the address. One of unknown size covers only its first byte. */
  globalAt(address: number): Global | undefined;
  /** The type of the variable with external linkage behind a symbol, even if it is only declared. */
  globalNamed(linkageOrPlainName: string): DebugType | undefined;
  lineAt(address: number): SourceLine | undefined;
  /** Whether a debugger may put a line's breakpoint there. */
  startsStatement(address: number): boolean;
  /** Whether the line tables, which keep what a linker folds away, put two functions at one address. Reads them all. */
  showsFolding(): boolean;
  /** Every defined, named, polymorphic class. One that several units define comes once. */
  classes(): Iterable<ClassType>;
}

export interface Global {
  readonly type: DebugType;
  readonly offset: number;
}

export interface SourceLine {
  readonly file: string;
  readonly line: number;
}

export type Language = 'c' | 'c++' | 'other';

export type FrameBase = { readonly kind: 'cfa' } | { readonly kind: 'register'; readonly register: number };

export interface FunctionIdentity {
  /** Unqualified; empty if there is none. */
  readonly name: string;
  readonly linkageName?: string;
  readonly owner?: ClassType;
  readonly isConstructorOrDestructor: boolean;
}

export interface DebugFunction extends FunctionIdentity {
  readonly language: Language;
  readonly isExternal: boolean;
  readonly returnType: DebugType;
  /** A register holds the frame base only between the prologue and the epilogue. */
  readonly frameBase: FrameBase | undefined;
  /** As in the source, `this` included. An optimised clone may receive fewer. */
  readonly parameters: readonly DebugType[];
  /** Whether its unit may know a C function table whose entries take so many general registers, or more. */
  mayKnowTable(registers: number): boolean;
  /** What is where just before the instruction at the address runs. */
  variablesAt(address: number): Variable[];
  /** The function itself, then those inlined into it at the address, outermost first. */
  inlinedAt(address: number): FunctionIdentity[];
  /** If the address lies in code inlined into the function at that depth, the line of the call there. */
  inlinedCallLineAt(address: number, inlineDepth: number): number | undefined;
  /** The target of the direct call that ends at the address. */
  callTargetAt(returnAddress: number): DebugFunction | undefined;
}

export interface Variable {
  readonly name?: string;
  readonly type: DebugType;
  /** 0 for the function's own variables. */
  readonly inlineDepth: number;
  /** False if the variable's location list covers the address but its scope does not. */
  readonly inScope: boolean;
  readonly isParameter: boolean;
  /** Where it is declared. */
  readonly line?: number;
  /** True for a pointer if another branch declares one to another class, of which the optimiser has left nothing. */
  readonly hasRival: boolean;
  readonly location: Location;
  /** The offset within the variable of the bytes that the location holds. */
  readonly pieceOffset: number;
  /** How many bytes it holds, unless it holds them all. */
  readonly pieceSize?: number;
}

/** Registers are numbered as instructions encode them: rax 0, rcx 1, rdx 2, rbx 3, rsp 4 and so on. */
export type Location =
  | { readonly kind: 'register'; readonly register: number }
  /** The variable lives at base + offset. */
  | { readonly kind: 'memory'; readonly base: number | 'frame'; readonly offset: number }
  /** Its value is base + offset. */
  | { readonly kind: 'value'; readonly base: number | 'frame'; readonly offset: number }
  /** Its value is what the register held on entry to the function, plus offset. */
  | { readonly kind: 'entry-value'; readonly register: number; readonly offset: number };

/** A type without its typedefs and qualifiers. Sizes are in bytes. */
export type DebugType =
  /** References too. */
  | { readonly kind: 'pointer'; readonly target: DebugType }
  | ClassType
  /** All dimensions in one: `element` is never an array. */
  | { readonly kind: 'array'; readonly element: DebugType; readonly size?: number }
  | { readonly kind: 'function'; readonly returnType: DebugType }
  | { readonly kind: 'member-pointer'; readonly owner: ClassType; readonly isFunction: boolean }
  | { readonly kind: 'scalar'; readonly size: number }
  /** `void` too. */
  | { readonly kind: 'unknown' };

export const UNKNOWN: DebugType = { kind: 'unknown' };

/** Each unit's definition of a class is an object of its own. No class contains itself, as a base or as a field. */
export interface ClassType {
  readonly kind: 'class';
  readonly isUnion: boolean;
  /** Qualified, with template arguments as the compiler spells them. */
  readonly name: string;
  readonly size?: number;
  /** False if no unit defines it, or if the units that do disagree. */
  readonly isDefined: boolean;
  /** It or a template argument is in an anonymous namespace or a function, so other classes may share its name. */
  readonly isLocal: boolean;
  /** Whether it has a vptr: its own, an inherited one, or one for virtual bases. */
  readonly isPolymorphic: boolean | undefined;
  /** True if it is certainly passed and returned as a C structure would be. */
  readonly isTrivialForCalls: boolean;
  readonly bases: readonly Base[];
  /** Without static members, bit-fields and the vptr. */
  readonly fields: readonly Field[];
  /** Type arguments only, packs expanded. GCC omits those of unnamed parameters. */
  readonly templateArguments: readonly DebugType[];
  /** Those that the class itself declares. Without the destructor, whose slots no compiler records. */
  readonly virtualMethods: readonly VirtualMethod[];
  /** The string in its typeinfo, without the `*` that GCC puts before a local class's. */
  readonly mangledName: string | undefined;
  /** True if the compiler spelt `mangledName`. Otherwise it was rebuilt from source names, which hide ABI tags. */
  readonly isMangledNameExact: boolean;
}

export interface Base {
  readonly type: ClassType;
  /** Undefined for a virtual base. */
  readonly offset: number | undefined;
  /** For a virtual base: the negative displacement from the vptr of the word that holds its offset. */
  readonly vbaseOffsetSlot?: number;
}

export interface Field {
  readonly name?: string;
  readonly offset: number;
  readonly type: DebugType;
}

export interface VirtualMethod {
  /** An index, not a displacement. */
  readonly slot: number;
  readonly name: string;
  readonly linkageName?: string;
  readonly returnType: DebugType;
}
