// A function fills a record, and its caller reads it at once. Something that is easy to miss changes it in between.
import { defineApart, defineFunction } from '../functions.js';
import { type Occupant, occupants } from '../occupants.js';
import { anyCall, anyReceiver, classReceiver } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

const ANY_WORD = 'typedef unsigned long __attribute__((may_alias)) AnyWord;';

/** Its copy constructor makes it come back through memory. */
function defineRecord(scenario: Scenario): string {
  const type = scenario.newName('Record');
  const padding = scenario.random.pick(['', 'unsigned long number = 0;', 'void *other = nullptr;']);
  scenario.header.push(
    `struct ${type} { ${padding} void *item = nullptr; unsigned long mark = 0;
  ${type}() {} ${type}(const ${type} &from) : item(from.item) {} };`,
    `inline ${type} *last_${type};`,
    ANY_WORD,
  );
  return type;
}

/** Statements that make `record->item` be `next`, where `alias` is the same record. */
function replacements(scenario: Scenario, type: string): string[] {
  const put = (): string => defineApart(scenario, 'void', `${type} *to, void *item`, 'to->item = item;');
  const putInLast = (): string => defineApart(scenario, 'void', 'void *item', `last_${type}->item = item;`);
  return [
    'alias->item = next;',
    'if (next) alias->item = next;',
    `last_${type}->item = next;`,
    '(&record->item)[hide(0)] = next;',
    'for (int byte = 0; byte < 8; byte++) ((volatile char *)&record->item)[byte] = char((unsigned long)next >> 8 * byte);',
    '*(AnyWord *)&alias->item += (AnyWord)next - (AnyWord)record->item;',
    '__atomic_exchange_n(&record->item, next, __ATOMIC_SEQ_CST);',
    '__builtin_memcpy(&record->item, &next, hide(sizeof next));',
    `${put()}(alias, next);`,
    `if (next) ${put()}(record, next);`,
    `${putInLast()}(next);`,
  ];
}

function useOf({ call }: Occupant): string {
  return `note(${asNumber(call('record->item'))});`;
}

export function replacedField(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const type = defineRecord(scenario);
  const [replacement, user] = [random.pick(replacements(scenario, type)), random.pick(['filler', 'caller', 'nobody'])];
  const by = (name: string): string => (name === user ? replacement : '');
  const parameters = `${type} *record, ${type} *alias, void *next`;
  const fill = defineApart(scenario, 'void', parameters, `record->item = ${visible.address}; ${by('filler')}`);
  const relay = defineApart(scenario, 'void', parameters, `record->mark = 1; ${fill}(record, alias, next);`);
  const run = defineApart(
    scenario,
    'void',
    `${type} *given, void *next`,
    `${type} local, *record = ${random.pick(['&local', 'given'])}, *alias = last_${type} = hide(record);
  ${random.pick([fill, relay])}(record, alias, next); ${by('caller')} ${useOf(user === 'nobody' ? visible : hidden)}`,
  );
  scenario.step(`${run}(${scenario.create(type)}, ${hidden.address});`);
}

/** The filler gives up before it has stored anything. */
export function unfilledField(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const type = defineRecord(scenario);
  const throws = scenario.random.chance(0.5);
  const body = `if (fails) ${throws ? 'throw 1' : 'return'}; record->item = ${visible.address};`;
  const fill = `${defineApart(scenario, 'void', `${type} *record, bool fails`, body)}(record, fails);`;
  const run = defineApart(
    scenario,
    'void',
    `${type} *record, bool fails`,
    throws ? `try { ${fill} } catch (int) { ${useOf(hidden)} }` : `${fill} ${useOf(hidden)}`,
  );
  const record = scenario.create(type);
  scenario.step(`${record}->item = ${hidden.address}; ${run}(hide(${record}), hide(true));`);
}

/** A factory returns a record, and says by its argument which kind of thing is in it. */
export function returnedRecord(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const type = defineRecord(scenario);
  const choice = scenario.random.pick([
    `made.item = given ? given : ${visible.address};`,
    `made.item = ${visible.address}; if (given) hide(&made)->item = given;`,
    `if (given) made.item = given; else made.item = ${visible.address};`,
  ]);
  const make = defineApart(scenario, type, 'void *given', `${type} made; ${choice} return made;`);
  for (const [given, occupant] of [['nullptr', visible] as const, [hidden.address, hidden] as const])
    scenario.step(`{ ${type} result = ${make}(${given}), *record = &result; ${useOf(occupant)} }`);
}

/** What is called afterwards has been passed beside an object of a declared class, in whichever register. */
export function passedAlongside(scenario: Scenario): void {
  const { random } = scenario;
  const [declared, other] = [classReceiver(scenario, scenario.anyClass()), anyReceiver(scenario)];
  const inOrder = random.pick([(pair: string[]) => pair, (pair: string[]) => pair.toReversed()]);
  scenario.header.push(ANY_WORD);
  const callee = defineFunction(
    scenario,
    inOrder([`${declared.name} *object`, 'void *context']),
    (give) => `note(*(AnyWord *)context != 0); ${give(anyCall(scenario, declared, 'object'))}`,
  );
  const [object, context] = [scenario.newName('object'), scenario.newName('context')];
  scenario.step(`${declared.name} *${object} = hide(${declared.instance()});`);
  scenario.step(`${other.name} *${context} = hide(${other.instance()});`);
  scenario.note(callee(...inOrder([object, context])));
  scenario.note(anyCall(scenario, other, context));
  scenario.note(anyCall(scenario, declared, object));
}
