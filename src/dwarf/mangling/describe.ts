// Describes a class in the terms of the mangling, from its entries. Whatever is unusual makes the whole undefined.
import { AT, TAG } from '../format/constants.js';
import type { Entry } from '../format/entry.js';
import {
  bareType,
  behindStub,
  expandPacks,
  isClassTag,
  isFunction,
  nameOf,
  pathOf,
  templateParametersOf,
  withoutTemplateArguments,
} from '../scopes.js';
import type { Component, Term } from './encode.js';
import { ANONYMOUS_NAMESPACE, builtinCode, readComponent, spelledArguments } from './spelling.js';

const POINTER_CODES: Readonly<Record<number, string | undefined>> = {
  [TAG.pointer_type]: 'P',
  [TAG.reference_type]: 'R',
  [TAG.rvalue_reference_type]: 'O',
};

/** Bounds the work on cyclic entries and on templates that double in size at each level. */
const MOST_TYPES = 300;

export function describeClass(type: Entry): Term | undefined {
  return new Describer().name(type);
}

function all<T>(items: readonly (T | undefined)[]): T[] | undefined {
  return items.includes(undefined) ? undefined : (items as T[]);
}

function compound(...parts: (Term | undefined)[]): Term | undefined {
  const terms = all(parts);
  return terms && { compound: terms };
}

class Describer {
  private typesLeft = MOST_TYPES;

  name(type: Entry): Term | undefined {
    const path = pathOf(type);
    const isInStd = path[0].tag === TAG.namespace && path[0].name === 'std';
    const components = all(path.map((scope) => this.component(scope, isInStd)));
    return components && { components };
  }

  private component(scope: Entry, isInStd: boolean): Component | undefined {
    const spelling = nameOf(scope);
    if (isFunction(scope)) return undefined;
    if (spelling === undefined) return scope.tag === TAG.namespace ? ANONYMOUS_NAMESPACE : undefined;
    const parameters = isClassTag(scope.tag) ? templateParametersOf(scope) : [];
    if (parameters.length === 0) return readComponent(spelling, isInStd);
    const spelled = spelledArguments(spelling);
    // GCC leaves out the parameters that have no name.
    if (spelled && spelled.length !== expandPacks(parameters).length) return readComponent(spelling, isInStd);
    const terms = all(parameters.map((parameter) => this.argument(parameter, spelling)));
    return terms && { name: withoutTemplateArguments(spelling), arguments: terms };
  }

  private argument(parameter: Entry, spelling: string): Term | undefined {
    if (parameter.tag === TAG.GNU_template_parameter_pack) {
      const terms = all(parameter.children().map((element) => this.argument(element, spelling)));
      return terms && ['J', terms, 'E'];
    }
    // Function types may be `noexcept`, which only the spelling shows.
    if (spelling.includes('noexcept')) return undefined;
    if (parameter.tag === TAG.template_type_parameter) return this.typeOf(parameter);
    const value = parameter.constant(AT.const_value);
    const type = bareType(parameter.reference(AT.type));
    if (parameter.tag !== TAG.template_value_parameter || !Number.isSafeInteger(value) || !type) return undefined;
    const term = type.tag === TAG.base_type || type.tag === TAG.enumeration_type ? this.type(type) : undefined;
    return term && ['L', term, String(value).replace('-', 'n'), 'E'];
  }

  private typeOf(entry: Entry): Term | undefined {
    return this.type(entry.reference(AT.type));
  }

  private type(type: Entry | undefined, qualifiers: readonly number[] = []): Term | undefined {
    if (--this.typesLeft < 0) return undefined;
    if (type?.tag === TAG.typedef || type?.tag === TAG.const_type || type?.tag === TAG.volatile_type) {
      return this.type(type.reference(AT.type), [...qualifiers, type.tag]);
    }
    const codes =
      (qualifiers.includes(TAG.volatile_type) ? 'V' : '') + (qualifiers.includes(TAG.const_type) ? 'K' : '');
    const term = type ? this.unqualified(behindStub(type)) : 'v';
    return codes === '' ? term : compound(codes, term);
  }

  private unqualified(type: Entry): Term | undefined {
    const pointerCode = POINTER_CODES[type.tag];
    if (pointerCode) return compound(pointerCode, this.typeOf(type));
    if (isClassTag(type.tag) || type.tag === TAG.enumeration_type) return this.name(type);
    if (type.tag === TAG.base_type || type.tag === TAG.unspecified_type) return builtinCode(type.name ?? '');
    return type.tag === TAG.subroutine_type ? this.signature(type) : undefined;
  }

  private signature(type: Entry): Term | undefined {
    if (type.has(AT.reference) || type.has(AT.rvalue_reference)) return undefined;
    // A parameter's own qualifiers are no part of the function's type.
    const parameters = type
      .children()
      .map((child) => (child.tag === TAG.unspecified_parameters ? 'z' : this.type(bareType(child.reference(AT.type)))));
    return compound('F', this.typeOf(type), ...(parameters.length > 0 ? parameters : ['v']), 'E');
  }
}
