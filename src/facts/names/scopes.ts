// A mangled name does not say whether a scope is a class or a namespace, but the other names in it may.
import type { Hierarchy } from '../../classes/hierarchy.js';
import type { Module } from '../../elf/module.js';
import { type ElfSymbol, isDefined } from '../../elf/symbols.js';
import { append, getOrCreate } from '../../support/collections.js';
import { parseSignature } from '../../support/signatures.js';

/** A class that holds this many polymorphic ones has a constructor or a const method among the symbols too. */
const MANY_NESTED = 3;

interface Signs {
  readonly classes: Set<string>;
  /** By scope, the const methods with template arguments just inside it. Those are a method's own, or a class's. */
  readonly templates: Map<string, string[]>;
  /** Only a namespace can hold an anonymous one, or something with internal linkage. */
  readonly namespaces: Set<string>;
  /** By scope, how many polymorphic classes lie within it. */
  readonly nested: Map<string, number>;
}

export class Scopes {
  private signs: Signs | undefined;
  private readonly methodHolders = new Map<string, boolean>();

  constructor(
    private readonly module: Module,
    private readonly hierarchy: Hierarchy,
  ) {}

  /** Whether a scope holds a polymorphic class, and shows no sign of being a class itself. */
  seemsNamespace(scope: string): boolean {
    if (scope.includes('<') || this.hierarchy.classesNamed(scope).length > 0) return false;
    const { classes, templates, nested } = (this.signs ??= this.findSigns());
    const mayBeOwnMethod = (name: string): boolean => !parseSignature(name)?.scope.includes('<');
    const hasMethod = (): boolean => templates.get(scope)?.some(mayBeOwnMethod) ?? false;
    return !classes.has(scope) && nested.has(scope) && !getOrCreate(this.methodHolders, scope, hasMethod);
  }

  isNamespace(scope: string): boolean {
    if (!this.seemsNamespace(scope)) return false;
    return this.signs!.namespaces.has(scope) || this.signs!.nested.get(scope)! >= MANY_NESTED;
  }

  private findSigns(): Signs {
    const { staticSymbols, dynamicSymbols, hasSelectedSymbols } = this.module;
    const signs: Signs = { classes: new Set(), templates: new Map(), namespaces: new Set(), nested: new Map() };
    const lacksExports = staticSymbols.length === 0 || hasSelectedSymbols;
    for (const { name } of lacksExports ? staticSymbols.concat(dynamicSymbols) : staticSymbols) {
      if (!name.startsWith('_ZN')) continue;
      // Only names made of plain identifiers matter here, and reading those is far quicker than demangling.
      const [path, rest] = readIdentifiers(name.replace(/^_ZNK?/, ''));
      const anonymous = path.findIndex((part) => part.startsWith('_GLOBAL__N'));
      if (anonymous > 0) signs.namespaces.add(path.slice(0, anonymous).join('::'));
      const isConst = name.startsWith('_ZNK');
      if (isConst && rest.startsWith('I')) append(signs.templates, path.slice(0, -1).join('::'), name);
      else if (isConst) signs.classes.add(path.slice(0, rest.startsWith('E') ? -1 : undefined).join('::'));
      else if (/^[CD]\d/.test(rest)) signs.classes.add(path.join('::'));
      else if (/^L\d/.test(rest)) signs.namespaces.add(path.join('::'));
    }
    // A selection may lack the inline constructors that give a class away. Those of an exported class are exported.
    const exported = hasSelectedSymbols ? scopesOf(dynamicSymbols) : undefined;
    for (const type of this.hierarchy.recovered) {
      const [path] = readIdentifiers(type.mangledName.replace(/^N/, ''));
      for (let depth = 1; depth < path.length; depth++) {
        const scope = path.slice(0, depth).join('::');
        if (exported && !exported.has(scope) && !signs.namespaces.has(scope)) continue;
        signs.nested.set(scope, (signs.nested.get(scope) ?? 0) + 1);
      }
    }
    return signs;
  }
}

function scopesOf(symbols: readonly ElfSymbol[]): Set<string> {
  const nested = symbols.filter((symbol) => isDefined(symbol) && symbol.name.startsWith('_ZN'));
  return new Set(
    nested.map(({ name }) =>
      readIdentifiers(name.replace(/^_ZNK?/, ''))[0]
        .slice(0, -1)
        .join('::'),
    ),
  );
}

/** The leading length-prefixed identifiers of a mangled name, and what follows them. */
function readIdentifiers(mangled: string): [path: string[], rest: string] {
  const path: string[] = [];
  let rest = mangled;
  for (let digits = /^\d+/.exec(rest)?.[0]; digits; digits = /^\d+/.exec(rest)?.[0]) {
    const end = digits.length + Number(digits);
    path.push(rest.slice(digits.length, end));
    rest = rest.slice(end);
  }
  return [path, rest];
}
