// Objects whose type depends on a tag, or on a cast.
import { defineFunction, randomStyle } from '../functions.js';
import { ancestorsOf, type Class, isUnambiguous, pathsBetween, upcast, virtualCall } from '../hierarchy.js';
import { lookalikes } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** The pointer travels without its type. Travelling as a pointer to an unrelated class is a documented limit. */
export function taggedPointer(scenario: Scenario): void {
  const { random } = scenario;
  const [receivers, method] = lookalikes(scenario, { areOfOneKind: true });
  const carrier = random.pick(['void *', 'void *', 'char *', 'unsigned long', 'const void *']);
  const call = defineFunction(
    scenario,
    ['unsigned tag', `${carrier} carried`],
    (give) => {
      const cases = receivers.map(
        (receiver, tag) =>
          `if (tag == ${tag}) { auto *object = (${receiver.name} *)(void *)carried; ${give(receiver.call('object', method))} }`,
      );
      return `${cases.join(' ')} ${random.pick([give('0u'), '__builtin_unreachable();'])}`;
    },
    randomStyle(scenario, method),
  );
  receivers.forEach((receiver, tag) =>
    scenario.note(call(scenario.number(tag), `(${carrier})(void *)${receiver.instance()}`)),
  );
}

export function unionOfPointers(scenario: Scenario): void {
  const isByValue = scenario.random.chance(0.5);
  const [receivers, method] = lookalikes(scenario, { areOfOneKind: isByValue });
  const type = scenario.newName('Either');
  const members = receivers.map(({ name }, tag) => `${name} *p${tag};`);
  scenario.header.push(`struct ${type} { unsigned tag; union { ${members.join(' ')} }; };`);
  const call = defineFunction(
    scenario,
    [`${isByValue ? type : `const ${type} &`} either`],
    (give) => {
      const cases = receivers.map((receiver, tag) => `case ${tag}: ${give(receiver.call(`either.p${tag}`, method))}`);
      return `switch (either.tag) { ${cases.join(' ')} } __builtin_unreachable();`;
    },
    randomStyle(scenario, method),
  );
  receivers.forEach((receiver, tag) => {
    scenario.step(
      `${type} either${tag}; either${tag}.tag = ${scenario.number(tag)}; either${tag}.p${tag} = ${receiver.instance()};`,
    );
    scenario.note(call(`either${tag}`));
  });
}

function staticDescendants({ hierarchy }: Scenario, base: Class): Class[] {
  return hierarchy.classes.filter((type) => {
    const paths = pathsBetween(type, base);
    return paths.length === 1 && !paths[0].some(({ isVirtual }) => isVirtual);
  });
}

export function staticDowncast(scenario: Scenario): void {
  const { random } = scenario;
  const base = random.pick(ancestorsOf(scenario.concreteClass()));
  const targets = random.several(1, 3, () => random.pick(staticDescendants(scenario, base)));
  const shared = random.pick(base.methods);
  const call = defineFunction(
    scenario,
    [`${base.name} *object`, 'unsigned tag'],
    (give) => {
      const cases = targets.map((target, tag) => {
        const use = virtualCall('derived', random.pick([shared, target.methods.at(-1)!]));
        return `if (tag == ${tag}) { auto *derived = static_cast<${target.name} *>(object); ${give(use)} }`;
      });
      const first = random.chance(0.4) ? `note(${asNumber(virtualCall('object', shared))});` : '';
      return `${first} ${cases.join(' ')} ${give(virtualCall('object', shared))}`;
    },
    randomStyle(scenario, shared),
  );
  [...targets, base].forEach((target, tag) => scenario.note(call(scenario.instanceOf(target), scenario.number(tag))));
}

export function dynamicCast(scenario: Scenario): void {
  const { random } = scenario;
  const actual = scenario.concreteClass();
  const source = random.pick(ancestorsOf(actual));
  const target = random.pick(
    ancestorsOf(actual).filter((type) => pathsBetween(source, type).length === 0 || isUnambiguous(source, type)),
  );
  const call = defineFunction(
    scenario,
    [`${source.name} *object`],
    (give) => `
#ifdef __cpp_rtti
  if (auto *cast = dynamic_cast<${target.name} *>(object)) ${give(virtualCall('cast', random.pick(target.methods)))}
#endif
  ${give(virtualCall('object', random.pick(source.methods)))}`,
  );
  scenario.note(call(upcast(random, scenario.instanceOf(actual), actual, source)));
  scenario.note(call(scenario.instanceOf(source)));
}

/** A pointer to a derived class's method may be converted to the base's type, if it is used on a derived object. */
export function memberPointer(scenario: Scenario): void {
  const { random } = scenario;
  const base = scenario.anyClass();
  const derived = random.pick(staticDescendants(scenario, base));
  const method = random.pick(derived.declared.length > 0 ? derived.declared : base.declared);
  if (!method) return;
  const owner = derived.declared.length > 0 ? derived : base;
  const holder = random.pick([base, derived]);
  const type = scenario.newName('Member');
  const parameters = method.parameters.map((each) => each.type).join(', ');
  scenario.header.push(
    `using ${type} = ${method.result.name} (${holder.name}::*)(${parameters})${method.isConst ? ' const' : ''};`,
  );
  const code = `(object->*member)(${method.parameters.map(({ argument }) => argument).join(', ')})`;
  // GCC's sanitizer wrongly expects the base's type even after the member pointer has adjusted `this`.
  const style = { ...randomStyle(scenario), attribute: 'NOINLINE __attribute__((no_sanitize("vptr"))) ' };
  const parameterList = [`${holder.name} *object`, `${type} member`];
  const call = defineFunction(scenario, parameterList, (give) => give({ code, type: method.result }), style);
  const member = `static_cast<${type}>(&${owner.name}::${method.name})`;
  random.several(1, 2, () =>
    scenario.note(call(scenario.instanceOf(derived), random.pick([member, `hide(${member})`]))),
  );
}

export function catchClauses(scenario: Scenario): void {
  const { random } = scenario;
  const thrown = random.several(1, 3, () => scenario.concreteClass());
  const byPointer = random.chance(0.25);
  const raise = scenario.newName('raise');
  const throws = thrown.map(({ name }, which) =>
    byPointer
      ? `if (which == ${which}) { static ${name} kept; throw &kept; }`
      : `if (which == ${which}) throw ${name}();`,
  );
  scenario.header.push(`void ${raise}(unsigned);`);
  random.pick(scenario.units).push(`void ${raise}(unsigned which) { ${throws.join(' ')} }`);
  const call = defineFunction(scenario, ['unsigned which'], (give) => {
    const clauses = (): string => {
      const caught = new Set(random.several(1, 3, () => random.pick(ancestorsOf(random.pick(thrown)))));
      return [...caught]
        .map(({ name, methods }) => {
          const use = virtualCall(byPointer ? 'error' : '&error', random.pick([methods[0], random.pick(methods)]));
          return `catch (${name} ${byPointer ? '*' : '&'}error) { ${random.chance(0.2) ? `note(${asNumber(use)}); throw;` : give(use)} }`;
        })
        .join(' ');
    };
    return `try { try { ${raise}(which); } ${clauses()} } ${clauses()} ${give('0u')}`;
  });
  thrown.forEach((_, which) =>
    scenario.step(`try { note(${asNumber(call(scenario.number(which)))}); } catch (...) { note(9); }`),
  );
}
