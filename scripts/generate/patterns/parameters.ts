// Objects that arrive as arguments or results.
import { defineFunction, randomStyle } from '../functions.js';
import { ancestorsOf, upcast, virtualCall } from '../hierarchy.js';
import { anyCall, anyReceiver, classReceiver, tableReceiver } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** Some go unused, so that a compiler may drop them from a private function. */
export function severalParameters(scenario: Scenario): void {
  const { random } = scenario;
  const receivers = random.several(1, 4, () => anyReceiver(scenario));
  const byReference = random.chance(0.3);
  const calls = receivers.map((receiver, index) => anyCall(scenario, receiver, `${byReference ? '&' : ''}p${index}`));
  const call = defineFunction(
    scenario,
    receivers.map(({ name }, index) => `${name} ${byReference ? '&' : '*'}p${index}`),
    (give) =>
      [...random.some(calls, 0.4).map((each) => `note(${asNumber(each)});`), give(random.pick(calls))].join(' '),
  );
  random.several(1, 3, () =>
    scenario.note(call(...receivers.map((each) => `${byReference ? '*' : ''}${each.instance()}`))),
  );
}

export function functionTable(scenario: Scenario): void {
  const receiver = tableReceiver(scenario);
  const call = defineFunction(scenario, [`${receiver.name} *handle`], (give) =>
    give(anyCall(scenario, receiver, 'handle')),
  );
  scenario.random.several(1, 3, () => scenario.note(call(receiver.instance())));
}

/** The quick way out invites a compiler to split the function. */
export function earlyReturn(scenario: Scenario): void {
  const [tested, used] = [anyReceiver(scenario), anyReceiver(scenario)];
  const work = scenario.random.several(4, 8, () => `note(${asNumber(anyCall(scenario, used, 'used'))});`);
  const call = defineFunction(
    scenario,
    [`${tested.name} *tested`, `${used.name} *used`],
    (give) => `if (__builtin_expect(tested != nullptr, 1)) ${give('0u')} ${work.join(' ')} ${give('1u')}`,
    { ...randomStyle(scenario), attribute: '' },
  );
  for (const argument of [tested.instance(), 'nullptr', 'nullptr'])
    scenario.note(call(`hide<${tested.name} *>(${argument})`, used.instance()));
}

export function upcasts(scenario: Scenario): void {
  const { random } = scenario;
  const type = scenario.concreteClass();
  const calls = random.several(1, 3, () => {
    const base = random.pick(ancestorsOf(type));
    return asNumber(virtualCall(upcast(random, 'object', type, base), random.pick(base.methods)));
  });
  const call = defineFunction(scenario, [`${type.name} *object`], (give) => give(calls.join(' + ')));
  random.several(1, 3, () => scenario.note(call(scenario.instanceOf(type))));
}

/** The object is copied, and passed or returned by a hidden pointer. */
export function byValue(scenario: Scenario): void {
  const type = scenario.concreteClass();
  const [own, other] = [classReceiver(scenario, type), anyReceiver(scenario)];
  const copy = scenario.newName('copy');
  scenario.header.push(`${type.name} ${copy}(${other.name} *, ${type.name});`);
  scenario.random.pick(scenario.units).push(
    `NOINLINE ${type.name} ${copy}(${other.name} *other, ${type.name} value) {
  ${type.name} result(value);
  note(${asNumber(anyCall(scenario, own, 'hide(&value)'))} + ${asNumber(anyCall(scenario, other, 'other'))});
  note(${asNumber(anyCall(scenario, own, '&result'))});
  return result;
}`,
  );
  scenario.step(`${type.name} copied = ${copy}(${other.instance()}, *${own.instance()});`);
  scenario.note(anyCall(scenario, own, 'hide(&copied)'));
}

/** With virtual bases, a constructor takes a hidden table of vptrs ahead of its arguments. */
export function constructorParameters(scenario: Scenario): void {
  const { random } = scenario;
  const base = scenario.concreteClass();
  const [middle, last] = [scenario.newName('Middle'), scenario.newName('Last')];
  const [first, second] = [anyReceiver(scenario), anyReceiver(scenario)];
  const parameters = `${first.name} *first, ${second.name} *second`;
  const calls = [
    anyCall(scenario, first, 'first'),
    anyCall(scenario, second, 'second'),
    virtualCall('this', base.methods[0]),
  ];
  scenario.header.push(
    `struct ${middle} : ${random.pick(['', 'virtual '])}${base.name} { ${middle}(${parameters}); };`,
    `struct ${last} : ${middle} { unsigned long extra = 1; ${last}(${parameters}) : ${middle}(first, second) {} };`,
  );
  random
    .pick(scenario.units)
    .push(`NOINLINE ${middle}::${middle}(${parameters}) { note(${calls.map(asNumber).join(' + ')}); }`);
  for (const type of [middle, last]) scenario.step(`{ ${type} built(${first.instance()}, ${second.instance()}); }`);
}

export function factory(scenario: Scenario): void {
  const { random } = scenario;
  const base = scenario.anyClass();
  const make = scenario.newName('make');
  const cases = random.several(1, 4, (index) => {
    const actual = scenario.concreteClass(base);
    const object = base.hasVirtualDestructor
      ? `new ${actual.name}`
      : `[] { static ${actual.name} kept; return &kept; }()`;
    return `if (kind == ${index}) return ${upcast(random, object, actual, base)};`;
  });
  scenario.header.push(`${base.name} *${make}(unsigned);`);
  random
    .pick(scenario.units)
    .push(
      `${random.pick(['', 'NOINLINE '])}${base.name} *${make}(unsigned kind) { ${cases.join(' ')} return nullptr; }`,
    );
  scenario.step(`for (unsigned kind = 0; ${base.name} *made = ${make}(hide(kind)); kind++) {`);
  scenario.note(virtualCall('made', random.pick(base.methods)));
  scenario.step(base.hasVirtualDestructor ? 'delete made; }' : '}');
}

export function covariantReturn(scenario: Scenario): void {
  const { random, hierarchy } = scenario;
  for (const type of random.some(
    hierarchy.classes.filter(({ isCovariant }) => isCovariant),
    0.6,
  )) {
    const call = defineFunction(scenario, [`${type.name} *object`], (give) =>
      give(virtualCall('object->self()', random.pick(type.methods))),
    );
    random.several(1, 2, () => scenario.note(call(scenario.instanceOf(type))));
  }
}
