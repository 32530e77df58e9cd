// Two common idioms that the standard leaves undefined, and that a hardened program must still accept.
import { defineApart, defineFunction } from '../functions.js';
import { type Method, virtualCall } from '../hierarchy.js';
import type { Scenario } from '../scenario.js';
import { returning } from '../values.js';

function parameterTypes({ parameters }: Method, ...first: string[]): string {
  return [...first, ...parameters.map(({ type }) => type)].join(', ');
}

/** A COM-style interface is implemented as C would do it, by a record that starts with a pointer to a constant table. */
export function interfaceInC(scenario: Scenario): void {
  const { random, header } = scenario;
  const [root, extended, record, table, open] = ['IRoot', 'IExtended', 'Record', 'Table', 'open'].map((stem) =>
    scenario.newName(stem),
  );
  const methods = scenario.hierarchy.methods.slice(0, random.between(2, 4));
  const inRoot = random.between(1, methods.length);
  const declare = (some: Method[]): string =>
    some.map((method) => `virtual ${method.result.name} ${method.name}(${parameterTypes(method)}) = 0;`).join(' ');
  header.push(
    `struct ${root} { ${declare(methods.slice(0, inRoot))} };`,
    `struct ${extended} : ${root} { ${declare(methods.slice(inRoot))} };`,
    `extern "C" void *${open}();`,
  );

  const signature = (method: Method, name: string): string =>
    `${method.result.name} ${name}(${parameterTypes(method, `${record} *self`)})`;
  const entries = methods.map((method) => `${signature(method, `(*${method.name})`)};`);
  // The barrier keeps link-time optimisation from seeing that no constructor has run.
  random
    .pick(scenario.units)
    .push(
      `struct ${record}; struct ${table} { ${entries.join(' ')} }; struct ${record} { const ${table} *table; unsigned count; };`,
      ...methods.map(
        (method) =>
          `static ${signature(method, `${open}_${method.name}`)} { ${returning(method.result, '++self->count')} }`,
      ),
      `static const ${table} ${open}_table = {${methods.map(({ name }) => `${open}_${name}`).join(', ')}};`,
      `NOINLINE void *${open}() { void *made = new ${record}{&${open}_table, 1}; asm volatile("" : "+r"(made) : : "memory"); return made; }`,
    );

  const instances = [`(${extended} *)${open}()`];
  if (random.chance(0.6)) {
    const native = scenario.newName('Native');
    const overrides = methods.map(
      (method) =>
        `${method.result.name} ${method.name}(${parameterTypes(method)}) override { ${returning(method.result, '9u')} }`,
    );
    header.push(`struct ${native} : ${extended} { ${overrides.join(' ')} };`);
    instances.push(`hide(${scenario.create(native)})`);
  }
  for (const [type, offered] of [[root, methods.slice(0, inRoot)] as const, [extended, methods] as const]) {
    const use = defineFunction(scenario, [`${type} *object`], (give) =>
      give(virtualCall('object', random.pick(offered))),
    );
    for (const instance of instances) scenario.note(use(instance));
  }
}

/** An object is cast to a subclass that adds no data and overrides nothing, to reach a protected virtual method. */
export function accessorSubclass(scenario: Scenario): void {
  const { random, header } = scenario;
  const [base, derived, accessor] = ['Guarded', 'Special', 'Accessor'].map((stem) => scenario.newName(stem));
  const parent = random.chance(0.5) ? ` : ${scenario.concreteClass().name}` : '';
  const inlining = random.pick(['', 'NOINLINE ']);
  const [member, call] = random.pick([
    [`using ${base}::secret;`, 'secret()'],
    [`${inlining}unsigned reveal() { return secret() + 1; }`, 'reveal()'],
  ]);
  header.push(
    `struct ${base}${parent} { unsigned number = 4; protected: virtual unsigned secret(); };`,
    `struct ${derived} : ${base} { protected: unsigned secret() override { return number + 1; } };`,
    `struct ${accessor} : ${base} { ${member} };`,
  );
  random.pick(scenario.units).push(`unsigned ${base}::secret() { return number; }`);
  const cast = `static_cast<${accessor} *>(object)`;
  const ask = defineApart(scenario, 'unsigned', `${accessor} *accessor`, `return accessor->${call};`);
  const body = random.pick([`${cast}->${call}`, `${ask}(${cast})`]);
  const use = defineFunction(scenario, [`${base} *object`], (give) => give(body));
  for (const type of [base, derived]) scenario.note(use(`hide<${base} *>(${scenario.create(type)})`));
  // Now and then the subclass has objects, and so a vtable, of its own.
  if (random.chance(0.3)) scenario.note(use(`hide<${base} *>(${scenario.create(accessor)})`));
}
