// Where an entry stands in the source, which is not always where it stands in the tree: a definition may be apart from
// its declaration, and with type units a class may be a mere stub for the real one.
import { AT, TAG } from './format/constants.js';
import { cycleError, DEPTH_LIMIT, type Entry } from './format/entry.js';

const UNIT_TAGS: readonly number[] = [TAG.compile_unit, TAG.partial_unit, TAG.type_unit, TAG.skeleton_unit];
const ALIAS_TAGS: readonly number[] = [
  TAG.typedef,
  TAG.const_type,
  TAG.volatile_type,
  TAG.restrict_type,
  TAG.atomic_type,
];
const POINTER_TAGS: readonly number[] = [TAG.pointer_type, TAG.reference_type, TAG.rvalue_reference_type];
const TEMPLATE_PARAMETER_TAGS: readonly number[] = [
  TAG.template_type_parameter,
  TAG.template_value_parameter,
  TAG.GNU_template_template_param,
  TAG.GNU_template_parameter_pack,
];

/** How GCC and Clang spell, among template arguments, a type that other units cannot name. */
const LOCAL_SPELLING = /\(anonymous|\{anonymous|[(<](lambda|unnamed)\b|\)( const| volatile| &+)*::/;

export function isClassTag(tag: number): boolean {
  return tag === TAG.structure_type || tag === TAG.class_type || tag === TAG.union_type;
}

export function isPointerTag(tag: number): boolean {
  return POINTER_TAGS.includes(tag);
}

export function behindStub(entry: Entry): Entry {
  return entry.reference(AT.signature) ?? entry;
}

/** The type without typedefs and qualifiers; undefined for `void`. */
export function bareType(type: Entry | undefined): Entry | undefined {
  for (let depth = 0; depth < DEPTH_LIMIT; depth++) {
    if (!type || !ALIAS_TAGS.includes(type.tag)) return type && behindStub(type);
    type = type.reference(AT.type);
  }
  throw cycleError();
}

export function nameOf(entry: Entry): string | undefined {
  return entry.provider(AT.name)?.name;
}

export function linkageNameOf(entry: Entry): string | undefined {
  return entry.lineage().find((source) => source.has(source.linkageAttribute))?.linkageName;
}

export function inheritedFlag(entry: Entry, attribute: number): boolean {
  return entry.provider(attribute)?.flag(attribute) ?? false;
}

export function withoutTemplateArguments(name: string): string {
  return name.split('<', 1)[0];
}

/** The namespace, class or function in which the entry is declared. */
export function scopeOf(entry: Entry): Entry | undefined {
  let scope = entry.lineage().at(-1)!.parent();
  while (scope?.tag === TAG.lexical_block) scope = scope.parent();
  return !scope || UNIT_TAGS.includes(scope.tag) ? undefined : behindStub(scope);
}

/** The entry's scopes from the outermost, then the entry. */
export function pathOf(entry: Entry): Entry[] {
  const path = [entry];
  for (let scope = scopeOf(entry); scope; scope = scopeOf(scope)) {
    if (path.unshift(scope) > DEPTH_LIMIT) throw cycleError();
  }
  return path;
}

export function isFunction(entry: Entry): boolean {
  return entry.tag === TAG.subprogram || entry.tag === TAG.inlined_subroutine;
}

export function qualifiedNameOf(entry: Entry): string {
  const spell = (scope: Entry): string => {
    const name = nameOf(scope) ?? (scope.tag === TAG.namespace ? '(anonymous namespace)' : '(unnamed)');
    return isFunction(scope) ? `${name}()` : name;
  };
  return pathOf(entry).map(spell).join('::');
}

export function templateParametersOf(entry: Entry): Entry[] {
  return entry.children().filter((child) => TEMPLATE_PARAMETER_TAGS.includes(child.tag));
}

export function expandPacks(parameters: readonly Entry[]): Entry[] {
  return parameters.flatMap((entry) => (entry.tag === TAG.GNU_template_parameter_pack ? entry.children() : entry));
}

/** Whether the qualified name tells the class from all others that are not local. */
export function hasTellingName(entry: Entry): boolean {
  return pathOf(entry).every((scope) => {
    const name = nameOf(scope);
    // Clang's -gsimple-template-names gives all instances of a template one name.
    return name !== undefined && (!isClassTag(scope.tag) || name.includes('<') || !templateParametersOf(scope).length);
  });
}

/** Whether a type is, or is built from, one in an anonymous namespace or a function. */
export function isLocalType(type: Entry): boolean {
  const seen = new Set<number>();
  const pending = [type];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const entry = bareType(next);
    if (!entry || seen.has(entry.id)) continue;
    seen.add(entry.id);
    let parts: Entry[];
    if (isClassTag(entry.tag) || entry.tag === TAG.enumeration_type) {
      const path = pathOf(entry);
      if (path.some(isLocalScope)) return true;
      // Clang spells a function's class without the function, so the names of arguments do not tell.
      parts = path
        .filter((scope) => nameOf(scope)?.includes('<'))
        .flatMap((scope) => expandPacks(templateParametersOf(scope)));
    } else {
      parts = entry.tag === TAG.subroutine_type ? [entry, ...entry.children()] : [entry];
    }
    pending.push(...parts.flatMap((part) => part.reference(AT.type) ?? []));
  }
  return false;
}

function isLocalScope(scope: Entry): boolean {
  const name = nameOf(scope);
  return isFunction(scope) || (name === undefined ? scope.tag === TAG.namespace : LOCAL_SPELLING.test(name));
}
