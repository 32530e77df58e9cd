// What a place holds is replaced by a way that no chain of whole, aligned words shows.
import { defineApart, defineFunction } from '../functions.js';
import { virtualCall } from '../hierarchy.js';
import { type Occupant, occupants } from '../occupants.js';
import { tableReceiver } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

function useItem(scenario: Scenario, type: string, record: string, { call }: Occupant): void {
  scenario.note(defineFunction(scenario, [`${type} *record`], (give) => give(call('record->item')))(record));
}

/** The record's address is taken apart, and put together again. */
export function recoveredAddress(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const type = scenario.newName('Record');
  scenario.header.push(
    '#include <stdio.h>\n#include <stdlib.h>\n#include <unistd.h>',
    `struct alignas(256) ${type} { void *item; char name[32]; };`,
  );
  const [carrier, send, receive] = scenario.random.pick([
    ['unsigned long', '(unsigned long)record << 8 | 3', 'return (void *)(carried >> 8);'],
    ['unsigned long', '(unsigned long)record | 1', 'return (void *)(carried & ~1ul);'],
    ['char *', 'record->name + 3', 'return (void *)((unsigned long)carried & -256ul);'],
    [
      'char *',
      '[&] { char *text = new char[32]; snprintf(text, 32, "%p", (void *)record); return text; }()',
      'return (void *)strtoul(carried, nullptr, 16);',
    ],
    [
      'int',
      '[&] { int ends[2]; return pipe(ends) || write(ends[1], &record, 8) != 8 ? -1 : ends[0]; }()',
      'void *same; return read(carried, &same, 8) == 8 ? same : nullptr;',
    ],
  ]);
  const pack = defineApart(scenario, carrier, `${type} *record`, `return ${send};`);
  const unpack = defineApart(scenario, 'void *', `${carrier} carried`, receive);
  const record = scenario.create(type);
  scenario.step(`${record}->item = ${visible.address};`);
  useItem(scenario, type, record, visible);
  scenario.step(`((${type} *)${unpack}(${pack}(${record})))->item = ${hidden.address};`);
  useItem(scenario, type, record, hidden);
}

/** A compiler may copy all that follows a small field in one piece. */
export function oddCopy(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const type = scenario.newName('Message');
  const packing = scenario.random.pick(['', '__attribute__((packed))']);
  scenario.header.push(`struct ${packing} ${type} { unsigned kind; void *item; unsigned long number; };`);
  const forward = defineApart(
    scenario,
    'void',
    `${type} *to, const ${type} *from`,
    `${type} copy = *from; copy.kind |= 256; *to = copy;`,
  );
  const [first, second] = [scenario.create(type), scenario.create(type)];
  scenario.step(`*${first} = {0, ${visible.address}, 1}; *${second} = {1, ${hidden.address}, 2};`);
  useItem(scenario, type, first, visible);
  scenario.step(`${forward}(${first}, ${second});`);
  useItem(scenario, type, first, hidden);
}

export function secondReturn(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const buffer = scenario.newName('resumed');
  scenario.header.push('#include <setjmp.h>', `inline jmp_buf ${buffer};`);
  const giveUp = defineApart(scenario, 'void', '', `longjmp(${buffer}, 1);`);
  const run = defineApart(
    scenario,
    'void',
    'void *next',
    `void *volatile item = ${visible.address};
  if (setjmp(${buffer})) return note(${asNumber(hidden.call('item'))});
  note(${asNumber(visible.call('item'))}); item = next; ${giveUp}();`,
  );
  scenario.step(`${run}(${hidden.address});`);
}

/** A union holds an object, and then a C handle. */
export function taggedUnion(scenario: Scenario): void {
  const { random } = scenario;
  const [object, table] = [scenario.concreteClass(), tableReceiver(scenario)];
  const type = scenario.newName('Either');
  scenario.header.push(
    `struct ${type} { using Object = ${object.name}; union { Object object; ${table.name} handle; }; bool is_handle = false;
  ${type}() : object() {} ~${type}() { if (!is_handle) object.~Object(); } };`,
  );
  const open = defineApart(
    scenario,
    'void',
    `${type} *either, const ${table.name} *handle`,
    `using Object = ${object.name}; either->object.~Object(); new (&either->handle) ${table.name}(*handle); either->is_handle = true;`,
  );
  const asHandle = table.call('(&either->handle)', random.pick(table.methods));
  const asObject = virtualCall('(&either->object)', random.pick(object.methods));
  const use = defineFunction(
    scenario,
    [`${type} *either`],
    (give) => `if (either->is_handle) ${give(asHandle)} ${give(asObject)}`,
  );
  const [handle, either] = [table.instance(), scenario.create(type)];
  scenario.note(use(either));
  scenario.step(`${open}(${either}, ${handle});`);
  scenario.note(use(either));
}
