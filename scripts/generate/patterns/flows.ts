// The ways in which a second thing gets into a place, for the inference to miss. Each pattern reads the place as what was
// first put there in plain sight, has it replaced, and reads it as what it then holds.
import { defineFunction } from '../functions.js';
import { virtualCall } from '../hierarchy.js';
import { type Occupant, occupants } from '../occupants.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** Declares a function, and defines it in either unit. */
function define(scenario: Scenario, result: string, parameters: string, body: string): string {
  const name = scenario.newName('helper');
  scenario.header.push(`${result} ${name}(${parameters});`);
  scenario.random.pick(scenario.units).push(`NOINLINE ${result} ${name}(${parameters}) { ${body} }`);
  return name;
}

/** The same pointer, after a journey. */
function carried(scenario: Scenario, type: string, pointer: string): string {
  const { random, header } = scenario;
  const passOn = (parameters: string, body: string): string => define(scenario, 'void *', parameters, body);
  const record = (members: string): string => {
    const name = scenario.newName('Parcel');
    header.push(`struct ${name} { ${members} };`);
    return name;
  };
  const ways: ((value: string) => string)[] = [
    (value) => value,
    (value) => `(void *)((unsigned long)${value} ^ hide(0ul))`,
    (value) => `(void *)((unsigned long)${value} * hide(1ul))`,
    (value) => `(void *)(hide((unsigned long)${value} << 16) >> 16)`,
    (value) => `(void *)(hide((char *)${value} + 1) - 1)`,
    (value) => `hide(&${passOn('void *value', 'return value;')})(${value})`,
    (value) =>
      `${passOn('long, long, long, long, long, long, void *value', 'return value;')}(1, 2, 3, 4, 5, 6, ${value})`,
    (value) => `${passOn('void *value', 'try { throw value; } catch (void *caught) { return caught; }')}(${value})`,
    (value) => {
      const body =
        '__builtin_va_list rest; __builtin_va_start(rest, count); void *value = __builtin_va_arg(rest, void *);';
      return `${passOn('int count, ...', `${body} __builtin_va_end(rest); return value;`)}(1, ${value})`;
    },
    (value) => {
      const parcel = record(`unsigned long words[${random.pick([1, 4, 40])}]; void *value;`);
      const wrap = define(scenario, parcel, 'void *value', 'return {{}, value};');
      return `${passOn(`${parcel} parcel`, 'return parcel.value;')}(${random.pick([wrap, `hide(&${wrap})`])}(${value}))`;
    },
    (value) => {
      const relay = record('virtual void *pass(void *value) { return value; }');
      return `hide(new ${relay})->pass(${value})`;
    },
    (value) => {
      const name = scenario.newName('kept');
      header.push(`inline ${random.pick(['', 'thread_local '])}void *${name};`);
      return `(${name} = ${value}, ${passOn('', `return ${name};`)}())`;
    },
  ];
  return `((${type} *)${random.pick(ways)(`(void *)${pointer}`)})`;
}

/** A statement that puts a value into a record's `item`. */
function replacement(scenario: Scenario, type: string, record: string, value: string): string {
  const { random } = scenario;
  const body = random.pick([
    'record->item = value;',
    `*${carried(scenario, 'void *', '&record->item')} = value;`,
    '__builtin_memcpy(&record->item, &value, hide(sizeof value));',
    'for (unsigned at = 0; at < hide(8u); at++) ((volatile char *)&record->item)[at] = ((char *)&value)[at];',
    '__atomic_exchange_n(&record->item, value, __ATOMIC_SEQ_CST);',
    'void *old = record->item; __atomic_compare_exchange_n(&record->item, &old, value, false, 5, 5);',
    `${type} copy = *record; hide(&copy)->item = value; *record = copy;`,
    'record->set(value);',
  ]);
  const helper = define(scenario, 'void', `${type} *record, void *value`, body);
  return `${helper}(${carried(scenario, type, record)}, ${carried(scenario, 'void', value)});`;
}

function useIn(scenario: Scenario, type: string, place: string, { call }: Occupant, record: string): void {
  scenario.note(defineFunction(scenario, [`${type} *record`], (give) => give(call(place)))(record));
}

export function untypedField(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const type = scenario.newName('Record');
  const [virtual, base] = [
    random.pick(['', 'virtual ']),
    random.chance(0.25) ? ` : ${scenario.concreteClass().name}` : '',
  ];
  const padding = (name: string): string => random.pick(['', `long ${name};`, `long ${name}[3];`, `long ${name}[70];`]);
  scenario.header.push(
    `struct ${type}${base} { ${padding('before')} void *item; ${padding('after')}
  ${virtual}void set(void *value) { item = value; }
  ${virtual}unsigned first() { return ${asNumber(visible.call('item'))}; }
  ${virtual}unsigned second() { return ${asNumber(hidden.call('item'))} + 1; } };`,
  );
  const record = scenario.create(type);
  const use = (occupant: Occupant, method: string): void =>
    random.chance(0.5)
      ? scenario.note(`hide(${record})->${method}()`)
      : useIn(scenario, type, 'record->item', occupant, record);
  scenario.step(`${record}->item = ${visible.address};`);
  use(visible, 'first');
  scenario.step(replacement(scenario, type, record, hidden.address));
  use(hidden, 'second');
}

export function untypedElement(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const type = scenario.newName('Cell');
  const extra = random.pick(['', 'long tag;', 'char tag[16];']);
  scenario.header.push(`struct ${type} { ${extra} void *item; void set(void *value) { item = value; } };`);
  const count = random.pick([4, 4, 1000]);
  const storage = random.pick([
    `${type} cells[${count}];`,
    `static ${type} cells[${count}];`,
    `${type} *cells = new ${type}[${count}];`,
    `${type} *cells = (${type} *)__builtin_malloc(${count} * sizeof(${type}));`,
  ]);
  const last = `record[${count - 1}].item`;
  scenario.step(`${storage} cells[${count - 1}].item = ${visible.address};`);
  useIn(scenario, type, last, visible, 'cells');
  const change = random.pick([
    replacement(scenario, type, `(cells + ${scenario.number(count - 1)})`, hidden.address),
    `for (${type} *cell = cells; cell != hide(cells + ${count}); cell++) cell->item = ${hidden.address};`,
    `cells[0].item = ${hidden.address}; __builtin_memmove(cells + ${count - 1}, cells, hide(sizeof(${type})));`,
  ]);
  scenario.step(change);
  useIn(scenario, type, last, hidden, 'cells');
}

/** One of the calls to a method comes through a pointer that is hard to follow. */
export function untypedMethodParameter(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const [base, derived] = [scenario.newName('Handler'), scenario.newName('Handler')];
  const bases = random.pick([base, `virtual ${base}`, `${scenario.concreteClass().name}, ${base}`]);
  scenario.header.push(
    `struct ${base} { virtual unsigned handle(unsigned, void *) { return 0; } };`,
    `struct ${derived} : ${bases} { unsigned handle(unsigned tag, void *carried) override {
  return tag ? ${asNumber(visible.call('carried'))} : ${asNumber(hidden.call('carried'))} + 1; } };`,
  );
  const handler = `static_cast<${base} *>(${scenario.create(derived)})`;
  scenario.note(`hide(${handler})->handle(${scenario.number(1)}, ${visible.address})`);
  const method = random.pick(['->handle', `->*hide(&${base}::handle)`]);
  scenario.note(`(${carried(scenario, base, handler)}${method})(${scenario.number(0)}, ${hidden.address})`);
}

/** A block goes back to its pool, and comes out again for something else. */
export function pooledStorage(scenario: Scenario): void {
  const { random } = scenario;
  const [first, second] = [scenario.concreteClass(), scenario.concreteClass()];
  const [, handle] = occupants(scenario);
  const list = scenario.newName('spare');
  const size = `sizeof(${first.name}) + sizeof(${second.name}) + 16`;
  const fresh = random.pick([`__builtin_malloc(${size})`, `operator new(${size})`, `new char[${size}]`]);
  scenario.header.push(`inline void *${list};`);
  const take = define(
    scenario,
    'void *',
    '',
    `void *block = ${list}; if (!block) return ${fresh}; ${list} = *(void **)block; return block;`,
  );
  const give = define(
    scenario,
    'void',
    'void *block',
    `*(void **)block = ${list}; ${list} = ${carried(scenario, 'void', 'block')};`,
  );
  for (const type of [first, second]) {
    const name = scenario.newName('pooled');
    const block = type === first && random.chance(0.5) ? fresh : `${take}()`;
    scenario.step(`auto *${name} = new (${block}) ${type.name};`);
    scenario.note(
      defineFunction(scenario, [`${type.name} *object`], (end) => end(virtualCall('object', type.methods[0])))(name),
    );
    scenario.step(`${name}->~C${type.id}(); ${give}(${name});`);
  }
  if (handle.size === undefined) return;
  scenario.step(`void *copy = __builtin_memcpy(${take}(), ${handle.address}, ${handle.size});`);
  scenario.note(defineFunction(scenario, ['void *block'], (end) => end(handle.call('block')))('copy'));
}

/**
 * A record starts with room for either of two classes, and the second is built there from afar. That must be in the
 * module that goes on to use it, and only the inference may know the record: otherwise it is a documented limit.
 */
export function rebuiltMember(scenario: Scenario): void {
  const { random } = scenario;
  const [first, second, box, rebuild] = ['First', 'Second', 'Box', 'rebuild'].map((stem) => scenario.newName(stem));
  const destructor = (name: string): string => random.pick(['', `virtual ~${name}() {}`]);
  scenario.header.push(
    `struct ${first} { virtual unsigned value() { return 1; } ${destructor(first)} };`,
    `struct ${second} { unsigned data = 2; virtual unsigned value() { return data; } ${destructor(second)} };`,
    `struct ${box} { union { ${first} first; ${second} second; }; ${box}() : first() {} ~${box}() {} };`,
    `static NOINLINE void ${rebuild}(${box} *box) { box->first.~${first}(); new (&box->second) ${second}; }`,
  );
  const kept = '(*holder)';
  scenario.step(`auto *holder = new ${box} *volatile(${scenario.create(box)});`);
  scenario.note(`hide(&${kept}->first)->value()`);
  scenario.step(`${rebuild}(${carried(scenario, box, kept)});`);
  scenario.note(`hide(&${kept}->second)->value()`);
}
