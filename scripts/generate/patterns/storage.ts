// Objects within other objects, and memory that holds one class after another.
import { defineFunction } from '../functions.js';
import { ancestorsOf, type Class, upcast, virtualCall } from '../hierarchy.js';
import { anyCall, anyReceiver, lookalikes } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** A statement that makes a call on an object as one of its bases. */
function useAsBase({ random }: Scenario, pointer: string, type: Class): string {
  const base = random.pick(ancestorsOf(type));
  const method = random.pick([base.methods[0], random.pick(base.methods)]);
  const converted = upcast(random, pointer, type, base);
  return `note(${asNumber(virtualCall(random.chance(0.3) ? `hide(${converted})` : converted, method))});`;
}

/** A function that the optimiser cannot see through, after which it must read an object's vptr again. */
function defineBarrier(scenario: Scenario): string {
  const name = scenario.newName('touch');
  scenario.header.push(`inline void ${name}(void *object) { asm volatile("" : : "r"(object) : "memory"); }`);
  return name;
}

export function fields(scenario: Scenario): void {
  const { random } = scenario;
  const type = scenario.newName('Record');
  const pointers = random.several(1, 3, () => anyReceiver(scenario));
  const embedded = random.several(1, 2, () => scenario.concreteClass());
  const members = [
    ...pointers.map(({ name }, index) => `${name} *pointer${index}[2];`),
    ...embedded.map(({ name }, index) => `${name} embedded${index}[2];`),
  ];
  const base = random.chance(0.4) ? ` : ${random.pick(['', 'virtual '])}${scenario.concreteClass().name}` : '';
  scenario.header.push(`struct ${type}${base} { ${(random.chance(0.5) ? members : members.reverse()).join(' ')} };`);
  const subscript = (): string => random.pick(['[0]', '[1]', '[index]', '[1 - index]']);
  const uses = [
    ...pointers.map(
      (each, index) => `note(${asNumber(anyCall(scenario, each, `record->pointer${index}${subscript()}`))});`,
    ),
    ...embedded.map((each, index) => useAsBase(scenario, `&record->embedded${index}${subscript()}`, each)),
  ];
  const call = defineFunction(
    scenario,
    [`${type} *record`, 'unsigned count'],
    (give) => `for (unsigned index = 0; index < count; index++) { ${uses.join(' ')} } ${give('0u')}`,
  );
  const record = scenario.create(type);
  pointers.forEach((each, index) => {
    for (const element of [0, 1]) scenario.step(`${record}->pointer${index}[${element}] = ${each.instance()};`);
  });
  scenario.note(call(record, scenario.number(2)));
}

/** An optimiser walks such an array with a pointer into the middle of an element. */
export function arrayOfRecords(scenario: Scenario): void {
  const { random } = scenario;
  const [receivers, method] = lookalikes(scenario);
  const type = scenario.newName('Row');
  const members = receivers.map(({ name }, index) => `${name} *p${index};`);
  scenario.header.push(`struct ${type} { ${members.join(' ')} ${type} *next; };`);
  const uses = receivers.map((each, index) => `note(${asNumber(each.call(`row->p${index}`, method))});`);
  const loop = random.pick([
    `for (${type} *row = rows; row != rows + count; row++)`,
    `for (${type} *row = rows + count; row-- != rows;)`,
    `for (${type} *row = rows; row; row = row->next)`,
  ]);
  const body = random.pick([uses.join(' '), uses.at(-1), `if (hide(row) == rows) ${uses[0]} else ${uses[1]}`]);
  const call = defineFunction(
    scenario,
    [`${type} *rows`, 'unsigned count'],
    (give) => `${loop} { ${body} } ${give('0u')}`,
  );
  const rows = ['rows + 1', 'nullptr'].map(
    (next) => `{${receivers.map((each) => each.instance()).join(', ')}, ${next}}`,
  );
  scenario.step(`${type} rows[] = {${rows.join(', ')}};`);
  scenario.note(call('rows', scenario.number(2)));
}

export function reusedStackSlot(scenario: Scenario): void {
  const { random } = scenario;
  const touch = defineBarrier(scenario);
  const blocks = random.several(2, 4, (index) => {
    const type = scenario.concreteClass();
    const condition = random.pick(['', `if (which == ${index % 2}) `]);
    return `${condition}{ ${type.name} local; ${type.name} *object = &local; ${touch}(object); ${useAsBase(scenario, 'object', type)} }`;
  });
  const call = defineFunction(scenario, ['unsigned which'], (give) => `${blocks.join('\n  ')} ${give('0u')}`);
  for (const which of [0, 1]) scenario.note(call(scenario.number(which)));
}

export function placementNew(scenario: Scenario): void {
  const { random } = scenario;
  const touch = defineBarrier(scenario);
  const types = random.several(2, 3, () => scenario.concreteClass());
  const room = scenario.newName('Room');
  const members = types.map(({ name }, index) => `${name} as${index};`);
  scenario.header.push(`union ${room} { ${members.join(' ')} ${room}() {} ~${room}() {} };`);
  const lives = types.map((type, index) => {
    const place = random.pick(['room', `&room->as${index}`]);
    const condition = random.pick(['', `if (which == ${index % 2}) `]);
    return `${condition}{ auto *object = new (${place}) ${type.name}; ${touch}(object); ${useAsBase(scenario, 'object', type)} object->~C${type.id}(); }`;
  });
  const call = defineFunction(
    scenario,
    [`${room} *room`, 'unsigned which'],
    (give) => `${lives.join('\n  ')} ${give('0u')}`,
  );
  for (const which of [0, 1]) scenario.note(call(scenario.create(room), scenario.number(which)));
}

/** A function is handed one class, ends its life, and has another built in its place, perhaps out of its sight. */
export function replacedObject(scenario: Scenario): void {
  const { random } = scenario;
  const [before, after] = [scenario.concreteClass(), scenario.concreteClass()];
  const replace = scenario.newName('replace');
  const returnsIt = random.chance(0.5);
  scenario.header.push(`${after.name} *${replace}(${before.name} *);`);
  // If the caller goes on with the old pointer, the helper must be in its module: otherwise it is a documented limit.
  (returnsIt ? random.pick(scenario.units) : scenario.header).push(
    `${returnsIt ? '' : 'inline '}${random.pick(['', 'NOINLINE '])}${after.name} *${replace}(${before.name} *old) { old->~C${before.id}(); return new (old) ${after.name}; }`,
  );
  const successor = returnsIt ? `${replace}(old)` : `(${replace}(old), std::launder((${after.name} *)(void *)old))`;
  const call = defineFunction(
    scenario,
    [`${before.name} *old`],
    (give) =>
      `${useAsBase(scenario, 'old', before)} auto *fresh = ${successor}; ${useAsBase(scenario, 'fresh', after)} fresh->~C${after.id}(); ${give('0u')}`,
  );
  scenario.step(`alignas(16) unsigned char room[sizeof(${before.name}) + sizeof(${after.name})];`);
  scenario.note(call(`new (room) ${before.name}`));
}

/** A callee, or the function itself, stores another object in a variable between two calls. */
export function reassignedVariable(scenario: Scenario): void {
  const { random } = scenario;
  const base = scenario.anyClass();
  const actual = scenario.concreteClass(base);
  const [holder, assign] = [scenario.newName('Holder'), scenario.newName('assign')];
  scenario.header.push(
    `struct ${holder} { unsigned long uses; ${base.name} *item; ${base.name} *operator->() { return item; } };`,
    `void ${assign}(${holder} &, ${base.name} *);`,
  );
  random
    .pick(scenario.units)
    .push(`NOINLINE void ${assign}(${holder} &holder, ${base.name} *item) { holder.item = item; }`);
  const change = random.pick([
    `${assign}(holder, other);`,
    `${assign}(*hide(&holder), other);`,
    `*hide(&holder.item) = other;`,
    `__builtin_memcpy(&holder.item, &other, hide(sizeof other));`,
  ]);
  const use = (): string => asNumber(virtualCall('holder', random.pick(base.methods)));
  const call = defineFunction(
    scenario,
    [`${actual.name} *first`, `${base.name} *other`],
    (give) => `${holder} holder{0, ${upcast(random, 'first', actual, base)}}; note(${use()}); ${change} ${give(use())}`,
  );
  scenario.note(call(scenario.instanceOf(actual), scenario.instanceOf(base)));
}
