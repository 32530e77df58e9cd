import { WORD } from '../elf/constants.js';
import { getOrCreate } from '../support/collections.js';
import { DwarfClass } from './class-type.js';
import { AT, TAG } from './format/constants.js';
import type { Definitions } from './definitions.js';
import type { Diagnostics } from './diagnostics.js';
import { cycleError, DEPTH_LIMIT, type Entry } from './format/entry.js';
import { ClassNames } from './mangling/class-names.js';
import { bareType, isClassTag, isPointerTag } from './scopes.js';
import { type DebugType, UNKNOWN } from './types.js';

/** Turns entries into types, each once. What a pointer or a class refers to is read only when it is asked for. */
export class TypeGraph {
  readonly classNames = new ClassNames();
  private readonly types = new Map<number, DebugType>();

  constructor(
    private readonly definitions: Definitions,
    readonly diagnostics: Diagnostics,
  ) {}

  /** The type that a variable, field or pointer has, or that a function returns. */
  typeOf(entry: Entry): DebugType {
    return this.diagnostics.attempt(UNKNOWN, () => this.resolve(entry.provider(AT.type)?.reference(AT.type)));
  }

  resolve(type: Entry | undefined): DebugType {
    const entry = bareType(type);
    return entry ? getOrCreate(this.types, entry.id, () => this.read(entry)) : UNKNOWN;
  }

  private read(entry: Entry): DebugType {
    const target = (): DebugType => this.typeOf(entry);
    if (isPointerTag(entry.tag)) return new Pointer(target);
    if (isClassTag(entry.tag)) {
      const fuller = entry.flag(AT.declaration) ? this.definitions.of(entry) : undefined;
      return fuller && fuller.id !== entry.id ? this.resolve(fuller) : new DwarfClass(entry, this);
    }
    switch (entry.tag) {
      case TAG.base_type:
      case TAG.enumeration_type: {
        const size = entry.constant(AT.byte_size);
        return size === undefined ? UNKNOWN : { kind: 'scalar', size };
      }
      case TAG.array_type:
        return this.readArray(entry);
      case TAG.subroutine_type:
        return new Signature(target);
      case TAG.ptr_to_member_type:
        return this.readMemberPointer(entry);
      default:
        return UNKNOWN;
    }
  }

  private readArray(array: Entry): DebugType {
    let count = 1;
    let entry: Entry | undefined = array;
    for (let depth = 0; entry?.tag === TAG.array_type; depth++) {
      if (depth === DEPTH_LIMIT) throw cycleError();
      for (const length of dimensionsOf(entry)) count *= length ?? NaN;
      entry = bareType(entry.reference(AT.type));
    }
    const element = this.resolve(entry);
    const size = count * (sizeOf(element) ?? NaN);
    return Number.isSafeInteger(size) && size >= 0 ? { kind: 'array', element, size } : { kind: 'array', element };
  }

  private readMemberPointer(entry: Entry): DebugType {
    const container = bareType(entry.reference(AT.containing_type));
    const owner = container && isClassTag(container.tag) ? this.resolve(container) : UNKNOWN;
    const isFunction = bareType(entry.reference(AT.type))?.tag === TAG.subroutine_type;
    return owner.kind === 'class' ? { kind: 'member-pointer', owner, isFunction } : UNKNOWN;
  }
}

class Pointer {
  readonly kind = 'pointer';
  private resolved?: DebugType;

  constructor(private readonly readTarget: () => DebugType) {}

  get target(): DebugType {
    return (this.resolved ??= this.readTarget());
  }
}

class Signature {
  readonly kind = 'function';

  constructor(private readonly readReturnType: () => DebugType) {}

  get returnType(): DebugType {
    return this.readReturnType();
  }
}

function dimensionsOf(array: Entry): (number | undefined)[] {
  const subranges = array.children().filter((child) => child.tag === TAG.subrange_type);
  if (subranges.length === 0) return [undefined];
  return subranges.map((subrange) => {
    const last = subrange.constant(AT.upper_bound);
    return last === undefined ? subrange.constant(AT.count) : last + 1 - (subrange.constant(AT.lower_bound) ?? 0);
  });
}

export function sizeOf(type: DebugType): number | undefined {
  if (type.kind === 'pointer') return WORD;
  if (type.kind === 'member-pointer') return type.isFunction ? 2 * WORD : WORD;
  return type.kind === 'function' || type.kind === 'unknown' ? undefined : type.size;
}

/** Whether two types, which different units may describe, are surely one. */
export function isSameType(a: DebugType, b: DebugType, depth = 0): boolean {
  if (a === b) return true;
  if (depth === DEPTH_LIMIT) return false;
  if (a.kind === 'pointer' && b.kind === 'pointer') return isSameType(a.target, b.target, depth + 1);
  if (a.kind === 'array' && b.kind === 'array') return isSameType(a.element, b.element, depth + 1);
  if (a.kind === 'function' && b.kind === 'function') return isSameType(a.returnType, b.returnType, depth + 1);
  if (a.kind === 'member-pointer' && b.kind === 'member-pointer') return isSameType(a.owner, b.owner, depth + 1);
  if (a.kind === 'class' && b.kind === 'class')
    return a.name === b.name && a.size === b.size && !a.isLocal && !b.isLocal;
  return a.kind === 'scalar' && b.kind === 'scalar' && a.size === b.size;
}
