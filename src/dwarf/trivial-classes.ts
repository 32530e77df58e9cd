// The Itanium ABI returns a class as it does a C structure only if it can be copied or moved, and destroyed, trivially.
import { AT, DEFAULTED_IN_CLASS, TAG } from './format/constants.js';
import type { Entry } from './format/entry.js';
import { bareType, nameOf, withoutTemplateArguments } from './scopes.js';

/** Whether a class declares a member that may stand in the way of that. Its bases and fields are not looked at. */
export function declaresSpecialMember(definition: Entry): boolean {
  const className = withoutTemplateArguments(nameOf(definition) ?? '');
  const takesClassBy = (method: Entry, tag: number): boolean =>
    method.children().some((parameter) => {
      const type = bareType(parameter.reference(AT.type));
      const target = type?.tag === tag && bareType(type.reference(AT.type));
      return target && withoutTemplateArguments(nameOf(target) ?? '') === className;
    });
  return definition.children().some((member) => {
    if (member.tag !== TAG.subprogram || member.flag(AT.artificial)) return false;
    const name = nameOf(member) ?? '~';
    // It deletes the implicit copy constructor.
    if (name === 'operator=') return takesClassBy(member, TAG.rvalue_reference_type);
    if (member.constant(AT.defaulted) === DEFAULTED_IN_CLASS && !member.flag(AT.deleted)) return false;
    // With -flto, GCC has names of its own for constructors and destructors.
    if (name !== className && !name.startsWith('__ct')) return /^(~|__dt)/.test(name);
    return takesClassBy(member, TAG.reference_type) || takesClassBy(member, TAG.rvalue_reference_type);
  });
}
