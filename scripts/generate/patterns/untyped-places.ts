// A `void *` that holds a C++ object at some times and something else at others, of which only the first shows.
import { defineFunction, randomStyle } from '../functions.js';
import { type Occupant, occupants } from '../occupants.js';
import { classReceiver } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** A statement that stores a value through a place's address. */
function storeUnseen(scenario: Scenario, place: string, value: string): string {
  const store = scenario.newName('store');
  scenario.header.push(`void ${store}(void **, void *);`);
  scenario.random.pick(scenario.units).push(`NOINLINE void ${store}(void **place, void *value) { *place = value; }`);
  return scenario.random.pick([`${store}(&${place}, ${value});`, `*hide(&${place}) = ${value};`]);
}

export function escapedGlobal(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const [name, type] = [scenario.newName('context'), scenario.newName('Context')];
  const linkage = random.pick(['inline', 'inline __attribute__((visibility("default")))']);
  const kind = random.pick(['variable', 'field', 'local static'] as const);
  const place = { variable: name, field: `${name}.item`, 'local static': `${name}()` }[kind];
  scenario.header.push(
    {
      variable: `${linkage} void *${name};`,
      field: `struct ${type} { unsigned long uses; void *item; }; ${linkage} ${type} ${name};`,
      'local static': `${linkage} void *&${name}() { static void *kept = ${visible.address}; return kept; }`,
    }[kind],
  );
  const use = ({ call }: Occupant): void => scenario.note(defineFunction(scenario, [], (give) => give(call(place)))());
  if (kind !== 'local static') scenario.step(`${place} = ${visible.address};`);
  use(visible);
  scenario.step(
    random.pick([
      storeUnseen(scenario, place, hidden.address),
      `${kind === 'field' ? `hide(&${name})->item` : place} = ${hidden.address};`,
    ]),
  );
  use(hidden);
}

export function escapedLocal(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const type = scenario.newName('Context');
  scenario.header.push(`struct ${type} { unsigned long uses; void *item; };`);
  const [declaration, place] = random.pick([
    ['void *item;', 'item'],
    [`${type} local;`, 'local.item'],
    ['', 'context->item'],
  ]);
  const call = defineFunction(
    scenario,
    [`${type} *context`, 'void *next'],
    (give) => `${declaration} ${place} = ${visible.address}; note(${asNumber(visible.call(place))});
  ${storeUnseen(scenario, place, 'next')} ${give(hidden.call(place))}`,
  );
  scenario.note(call(scenario.create(type), hidden.address));
}

/** Some callers are out of sight, or pass what nothing is known of. */
export function untypedParameter(scenario: Scenario): void {
  const [visible, hidden, method] = occupants(scenario);
  const mark = (): string => scenario.random.pick(['', 'note(1);', 'note(2);']);
  const call = defineFunction(
    scenario,
    ['void *carried', 'unsigned tag'],
    (give) => `if (tag) { ${mark()} ${give(visible.call('carried'))} } ${mark()} ${give(hidden.call('carried'))}`,
    randomStyle(scenario, method),
  );
  scenario.note(call(visible.address, scenario.number(1)));
  scenario.note(call(hidden.address, scenario.number(0)));
}

export function untypedResult(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const make = scenario.newName('make');
  scenario.header.push(`void *${make}(void *);`);
  scenario.random
    .pick(scenario.units)
    .push(`NOINLINE void *${make}(void *given) { return given ? hide(given) : ${visible.address}; }`);
  scenario.step(`void *made = ${make}(hide<void *>(nullptr)), *given = ${make}(${hidden.address});`);
  scenario.note(visible.call('made'));
  scenario.note(hidden.call('given'));
}

export function untypedCursor(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const call = defineFunction(
    scenario,
    ['void *next', 'unsigned rounds'],
    (give) => `void *current = ${visible.address};
  for (unsigned round = 0; round < rounds; round++) {
    if (hide(round)) note(${asNumber(hidden.call('current'))}); else note(${asNumber(visible.call('current'))} + 1);
    current = hide(next);
  }
  ${give('0u')}`,
  );
  scenario.note(call(hidden.address, scenario.number(2)));
}

/** The other path reads plain data with the very loads that fetch a slot, so a compiler may hoist them out of both. */
export function sharedLoads(scenario: Scenario): void {
  const { random } = scenario;
  const receiver = classReceiver(scenario, scenario.anyClass());
  const method = random.pick(receiver.methods);
  const slot = receiver.methods.indexOf(method) + (scenario.hierarchy.destructorsComeFirst ? 2 : 0);
  const read = random.pick([
    `unsigned((*(unsigned long **)carried)[${slot}])`,
    `*(*(unsigned ***)carried)[${slot}]`,
    'unsigned(*(unsigned long *)carried != 0)',
  ]);
  const call = defineFunction(
    scenario,
    ['void *carried', 'unsigned tag'],
    (give) => `if (tag) ${give(receiver.call(`((${receiver.name} *)carried)`, method))} ${give(read)}`,
    randomStyle(scenario, method),
  );
  const isNumbers = !read.startsWith('*');
  scenario.step(`unsigned number = 5; ${isNumbers ? 'unsigned long' : 'unsigned *'} words[64]; auto *plain = words;`);
  scenario.step(`for (auto &word : words) word = ${isNumbers ? '1' : '&number'};`);
  scenario.note(call(`(void *)${receiver.instance()}`, scenario.number(1)));
  scenario.note(call('(void *)hide(&plain)', scenario.number(0)));
}
