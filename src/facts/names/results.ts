// A name does not say what its function returns. But the accessors of the standard library's containers and pointers,
// which unoptimised code calls, return what their class is a template of. A pointer is given here as a reference.
import { type Signature, templateArgumentsOf } from '../../support/signatures.js';

type Accessor = readonly [scope: RegExp, name: RegExp, result: (...parameters: string[]) => string | undefined];

const referenceTo = (type: string): string => `${type}&`;

const ACCESSORS: readonly Accessor[] = [
  [/^(vector|deque|array|list)</, /^(operator\[\]|at|front|back)$/, referenceTo],
  [/^(unordered_)?map</, /^(operator\[\]|at)$/, (_, value) => referenceTo(value)],
  [/^(_Rb_tree|_List|__tree|__list)_(const_)?iterator</, /^operator\*$/, referenceTo],
  [/^(__normal_iterator|__wrap_iter)</, /^operator(\*|->)$/, (pointer) => pointer],
  [/^(shared_ptr|__shared_ptr(_access)?)</, /^(get|operator(\*|->))$/, referenceTo],
  // Another deleter may hold any kind of handle.
  [
    /^unique_ptr</,
    /^(get|release|operator(\*|->))$/,
    (type, deleter) => (/^std::(__\w+::)?default_delete</.test(deleter) ? referenceTo(type) : undefined),
  ],
];

const STANDARD_NAMESPACE = /^(std|__gnu_cxx)::(__\w+::)?/;

export function resultTypeOf({ scope, name, isClone }: Signature): string | undefined {
  if (isClone || !STANDARD_NAMESPACE.test(scope)) return undefined;
  const [template, method] = [scope.replace(STANDARD_NAMESPACE, ''), name.replace(/\[abi:.*/s, '')];
  const accessor = ACCESSORS.find(([scopes, names]) => scopes.test(template) && names.test(method));
  const parameters = accessor && templateArgumentsOf(template);
  return parameters && accessor[2](...parameters);
}

const FACET_GETTER =
  /^_ZSt(?:9use|15__try_use)_facetI(St\d+[a-z_]+I[cw]E|NSt7__cxx11\d+[a-z_]+I[cw]EE)E[RP]KT_RKSt6locale$/;

/** The mangled name of the class that a `std::use_facet` returns, for the standard facets that have only a character type. */
export function facetOf(symbol: string): string | undefined {
  return FACET_GETTER.exec(symbol)?.[1];
}
