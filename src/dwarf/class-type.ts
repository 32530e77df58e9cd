import { malformed } from '../support/errors.js';
import { AT, TAG } from './format/constants.js';
import { cycleError, DEPTH_LIMIT, type Entry } from './format/entry.js';
import { readConstant, readVbaseOffsetSlot } from './format/expressions.js';
import { describesPlainClasses } from './function-types.js';
import type { MangledName } from './mangling/class-names.js';
import { bareType, expandPacks, isLocalType, qualifiedNameOf, templateParametersOf } from './scopes.js';
import { declaresSpecialMember } from './trivial-classes.js';
import type { TypeGraph } from './type-graph.js';
import { type Base, type ClassType, type DebugType, type Field, UNKNOWN, type VirtualMethod } from './types.js';

interface Layout {
  readonly bases: readonly Base[];
  readonly fields: readonly Field[];
  readonly isPolymorphic: boolean | undefined;
}

const UNKNOWN_LAYOUT: Layout = { bases: [], fields: [], isPolymorphic: undefined };

export class DwarfClass implements ClassType {
  readonly kind = 'class';
  readonly isUnion: boolean;
  readonly isDefined: boolean;
  readonly name: string;
  readonly size?: number;
  private isReadingLayout = false;
  private readonly known: {
    layout?: Layout;
    isLocal?: boolean;
    isTrivialForCalls?: boolean;
    templateArguments?: DebugType[];
    virtualMethods?: VirtualMethod[];
    mangled?: Partial<MangledName>;
  } = {};

  constructor(
    private readonly entry: Entry,
    private readonly graph: TypeGraph,
  ) {
    this.isUnion = entry.tag === TAG.union_type;
    this.isDefined = !entry.flag(AT.declaration);
    this.name = qualifiedNameOf(entry);
    this.size = this.isDefined ? entry.constant(AT.byte_size) : undefined;
  }

  get isLocal(): boolean {
    return (this.known.isLocal ??= this.attempt(true, () => isLocalType(this.entry)));
  }

  get isPolymorphic(): boolean | undefined {
    return this.layout().isPolymorphic;
  }

  get isTrivialForCalls(): boolean {
    const isTrivial = (type: DebugType): boolean =>
      type.kind === 'array'
        ? isTrivial(type.element)
        : type.kind === 'class'
          ? type.isTrivialForCalls
          : type !== UNKNOWN;
    return (this.known.isTrivialForCalls ??=
      this.isPolymorphic === false &&
      this.attempt(false, () => !declaresSpecialMember(this.entry)) &&
      [...this.bases, ...this.fields].every(({ type }) => isTrivial(type)));
  }

  get bases(): readonly Base[] {
    return this.layout().bases;
  }

  get fields(): readonly Field[] {
    return this.layout().fields;
  }

  get templateArguments(): readonly DebugType[] {
    return (this.known.templateArguments ??= this.attempt([], () =>
      expandPacks(templateParametersOf(this.entry))
        .filter((parameter) => parameter.tag === TAG.template_type_parameter)
        .map((parameter) => this.graph.typeOf(parameter)),
    ));
  }

  get virtualMethods(): readonly VirtualMethod[] {
    return (this.known.virtualMethods ??= this.attempt([], () =>
      this.entry.children().flatMap((member) => this.readVirtualMethod(member) ?? []),
    ));
  }

  get mangledName(): string | undefined {
    return this.mangled().text;
  }

  get isMangledNameExact(): boolean {
    return this.mangled().isExact ?? false;
  }

  private attempt<T>(fallback: T, read: () => T): T {
    return this.graph.diagnostics.attempt(fallback, read);
  }

  private mangled(): Partial<MangledName> {
    return (this.known.mangled ??= this.attempt(undefined, () => this.graph.classNames.of(this.entry)) ?? {});
  }

  private layout(): Layout {
    if (this.known.layout) return this.known.layout;
    if (this.isReadingLayout) throw cycleError();
    this.isReadingLayout = true;
    return (this.known.layout = this.attempt(UNKNOWN_LAYOUT, () => this.readLayout()));
  }

  private readLayout(): Layout {
    const members = this.entry.children();
    const hasOwnVptr =
      this.entry.has(AT.containing_type) || members.some((member) => isVirtual(member) || isVptr(member));
    if (!this.isDefined)
      return { ...UNKNOWN_LAYOUT, isPolymorphic: hasOwnVptr || this.isLeftToItsVtable(members) || undefined };
    const bases = members.filter((member) => member.tag === TAG.inheritance).map((member) => this.readBase(member));
    const fields = members.filter(isField).map((member): Field => {
      return { name: member.name, offset: offsetOf(member), type: this.graph.typeOf(member) };
    });
    // Laying out the parts now exposes a class that contains itself, on which a caller would recurse for ever.
    for (const { type } of [...bases, ...fields]) {
      const part = type.kind === 'array' ? type.element : type;
      if (part instanceof DwarfClass) part.layout();
    }
    const inherited = bases.map(({ type }) => type.isPolymorphic);
    const isPolymorphic = hasOwnVptr || inherited.includes(true) || (inherited.includes(undefined) ? undefined : false);
    return { bases, fields, isPolymorphic };
  }

  /**
   * A declaration that lists a method is of a complete class, and so of no opaque handle. GCC leaves such a class
   * undescribed only if it has a vtable in another unit, unless it was told to save more room.
   */
  private isLeftToItsVtable(members: readonly Entry[]): boolean {
    const isComplete = members.some(({ tag }) => tag === TAG.subprogram);
    return isComplete && describesPlainClasses(this.entry.unit) && !this.isLocal;
  }

  private readBase(member: Entry): Base {
    const type = this.graph.resolve(member.reference(AT.type));
    if (type.kind !== 'class') throw malformed('.debug_info', 'a base is not a class');
    if (!isVirtual(member)) return { type, offset: offsetOf(member) };
    const expression = member.block(AT.data_member_location);
    return { type, offset: undefined, vbaseOffsetSlot: expression && readVbaseOffsetSlot(expression, member.unit) };
  }

  private readVirtualMethod(member: Entry): VirtualMethod | undefined {
    const expression = member.block(AT.vtable_elem_location);
    const slot = expression && readConstant(expression, member.unit);
    if (slot === undefined) return undefined;
    const { name, linkageName } = member;
    // Clang claims slot 0 for every destructor.
    if (name === undefined || name.startsWith('~')) return undefined;
    return { slot, name, linkageName, returnType: this.graph.typeOf(member) };
  }
}

/** False only if `isPolymorphic` is not true of the class. It reads no class's name, and seeks no definition. */
export function mayHaveVptr(type: Entry): boolean {
  const pending = [type];
  for (const entry of pending) {
    if (entry.has(AT.containing_type) || entry.flag(AT.declaration) || pending.length > DEPTH_LIMIT) return true;
    for (const member of entry.children()) {
      if (isVirtual(member) || isVptr(member)) return true;
      const base = member.tag === TAG.inheritance && bareType(member.reference(AT.type));
      if (base) pending.push(base);
    }
  }
  return false;
}

function isVirtual(member: Entry): boolean {
  return member.flag(AT.virtuality);
}

function isVptr(member: Entry): boolean {
  return member.tag === TAG.member && member.flag(AT.artificial) && /^_vptr[.$]/.test(member.name ?? '');
}

function isField(member: Entry): boolean {
  const isStatic = member.has(AT.declaration) || member.has(AT.external);
  return member.tag === TAG.member && !isStatic && !member.has(AT.bit_size) && !isVptr(member);
}

function offsetOf(member: Entry): number {
  if (!member.has(AT.data_member_location)) return 0;
  const expression = member.block(AT.data_member_location);
  const offset = expression ? readConstant(expression, member.unit) : member.constant(AT.data_member_location);
  if (offset === undefined) throw malformed('.debug_info', 'a member has no fixed offset');
  return offset;
}
