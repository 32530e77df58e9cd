// Writes a hierarchy's classes out, with random layouts and method bodies.
import { ancestorsOf, type Class, type Hierarchy, type Method, upcast, virtualCall } from './hierarchy.js';
import type { Random } from './random.js';
import { Source } from './source.js';
import { asNumber, type Expression, returning } from './values.js';

/** A global that points to some object of a class, and is null until `main` starts. */
export function globalPointerTo(type: Class): string {
  return `global${type.id}`;
}

export function writeClasses(random: Random, hierarchy: Hierarchy): Source {
  const source = new Source();
  for (const type of hierarchy.classes) new ClassWriter(random, hierarchy, type, source).write();
  return source;
}

class ClassWriter {
  private readonly unit: number;
  private readonly inlineShare: number;
  private readonly hasData: boolean;
  /** An earlier class, to which this one holds a pointer. */
  private readonly peer: Class | undefined;

  constructor(
    private readonly random: Random,
    private readonly hierarchy: Hierarchy,
    private readonly type: Class,
    private readonly source: Source,
  ) {
    this.unit = random.between(0, 1);
    this.inlineShare = random.pick([0, 0.5, 1]);
    this.hasData = !type.isInterface && random.chance(0.55);
    this.peer =
      this.hasData && random.chance(0.5) ? hierarchy.classes.slice(0, type.id).at(-random.between(1, 3)) : undefined;
  }

  write(): void {
    const { type, source, peer } = this;
    const own = `C${type.id}`;
    const methods = type.declared.map((method) => this.method(method));
    if (type.isCovariant) methods.push(this.member('virtual ', `${type.name} *`, 'self()', 'return this;'));
    const destructor = this.member(type.hasVirtualDestructor ? 'virtual ' : '', '', `~${own}()`, this.callsOnSelf());
    const members = [
      this.member('', '', `${own}()`, this.callsOnSelf()),
      ...(this.hierarchy.destructorsComeFirst ? [destructor, ...methods] : [...methods, destructor]),
      ...(peer ? [`${peer.name} *peer${type.id} = ${globalPointerTo(peer)};`] : []),
      ...(this.hasData ? [`unsigned data${type.id} = ${type.id + 1};`] : []),
    ];
    const definition = `struct ${own}${this.baseClause()} {\n  ${members.join('\n  ')}\n};`;
    source.header.push(type.namespace ? `namespace ${type.namespace} { ${definition} }` : definition);
    source.header.push(`extern ${type.name} *${globalPointerTo(type)};`);
    source.units[this.unit].push(`${type.name} *${globalPointerTo(type)};`);
  }

  private baseClause(): string {
    const { random, type } = this;
    const bases = type.bases.map((base) => `${base.isVirtual ? 'virtual ' : ''}${base.type.name}`);
    if (random.chance(0.3)) {
      const contents = random.pick(['', '', 'unsigned long plain = 1;', 'const char *plain = "plain";']);
      this.source.header.push(`struct Plain${type.id} { ${contents} };`);
      bases.splice(random.between(0, bases.length), 0, `${random.chance(0.25) ? 'virtual ' : ''}Plain${type.id}`);
    }
    return bases.length > 0 ? ` : ${bases.join(', ')}` : '';
  }

  private method(method: Method): string {
    const { name, result, parameters, isConst } = method;
    const head = `${name}(${parameters.map(({ type }) => type).join(', ')})${isConst ? ' const' : ''}`;
    if (this.type.isInterface) return `virtual ${result.name} ${head} = 0;`;
    return this.member('virtual ', `${result.name} `, head, this.methodBody(method));
  }

  /** A method calls only earlier methods, so nothing recurses. */
  private methodBody(method: Method): string {
    const { random, type, peer } = this;
    const { methods } = this.hierarchy;
    const callOn = (pointer: string, receiver: Class): Expression | string => {
      const earlier = receiver.methods.filter((each) => methods.indexOf(each) < methods.indexOf(method));
      return earlier.length > 0 ? virtualCall(pointer, random.pick(earlier)) : `${100 + type.id}u`;
    };
    const give = (value: Expression | string): string => returning(method.result, value);
    const self = `const_cast<${type.name} *>(this)`;
    const base = random.pick(ancestorsOf(type));
    const field = `peer${type.id}`;
    return random.pick([
      () => give('1u'),
      () => give(this.hasData ? `data${type.id}` : `${type.id}u`),
      () => give(callOn(self, type)),
      () => give(`${asNumber(callOn(self, type))} + 1`),
      () => give(callOn(upcast(random, self, type, base), base)),
      () => (peer ? `if (${field}) ${give(callOn(field, peer))} ${give(callOn(self, type))}` : give('2u')),
    ])();
  }

  /** For a constructor or destructor, during which the object holds vptrs that no finished object has. */
  private callsOnSelf(): string {
    const { random, type } = this;
    if (type.isInterface) return '';
    const calls = random.several(0, 2, () => {
      const base = random.pick(ancestorsOf(type));
      const pointer = upcast(random, 'this', type, base);
      const method = random.pick(base.methods);
      if (random.chance(0.5)) return virtualCall(random.pick([pointer, `hide(${pointer})`]), method);
      const observer = `observe${type.id}_${this.source.header.length}`;
      const body = returning(method.result, virtualCall('object', method));
      const linkage = random.pick(['inline', 'inline NOINLINE']);
      // Its body needs the finished class, so it is defined after all of them.
      const head = `${method.result.name} ${observer}(${base.name} *object)`;
      const forward = type.namespace ? `namespace ${type.namespace} { struct C${type.id}; }` : `struct C${type.id};`;
      this.source.header.push(`${forward} ${linkage} ${head};`);
      for (const unit of this.source.units) unit.push(`${linkage} ${head} { ${body} }`);
      return { code: `${observer}(${pointer})`, type: method.result };
    });
    return calls.map((call) => `note(${asNumber(call)});`).join(' ');
  }

  private member(prefix: string, result: string, head: string, body: string): string {
    const attribute = this.random.chance(0.25) ? 'NOINLINE ' : '';
    if (this.random.chance(this.inlineShare)) return `${attribute}${prefix}${result}${head} { ${body} }`;
    this.source.units[this.unit].push(`${attribute}${result}${this.type.name}::${head} { ${body} }`);
    return `${prefix}${result}${head};`;
  }
}
