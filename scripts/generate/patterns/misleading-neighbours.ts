// Something beside a call has a class that is not the object's: another path, register, round or variable.
import { defineFunction } from '../functions.js';
import { virtualCall } from '../hierarchy.js';
import { anyCall, anyReceiver, classReceiver, lookalikes } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** A base with a tag, and two subclasses that add the same slots. Only the left one has a plain method. */
function defineSiblings(scenario: Scenario): [base: string, left: string, right: string] {
  const [base, left, right] = ['Node', 'Left', 'Right'].map((stem) => scenario.newName(stem));
  scenario.header.push(
    `struct ${base} { unsigned isLeft = 0; ${base} *next = nullptr; virtual unsigned common(); };`,
    `struct ${left} : ${base} { unsigned size = 3; ${left}() { isLeft = 1; } virtual unsigned own(); unsigned plain() const; };`,
    `struct ${right} : ${base} { virtual unsigned own(); };`,
  );
  scenario.random.pick(scenario.units).push(
    `unsigned ${base}::common() { return 1; } unsigned ${left}::own() { return 2; } unsigned ${right}::own() { return 3; }
NOINLINE unsigned ${left}::plain() const { return size; }`,
  );
  // Only the base's own vtable shows where its slots end.
  scenario.note(`hide(${scenario.create(base)})->common()`);
  return [base, left, right];
}

export function siblingDowncast(scenario: Scenario): void {
  const [base, left, right] = defineSiblings(scenario);
  const call = defineFunction(
    scenario,
    [`${base} **place`],
    (give) => `auto *node = *place;
  if (node->isLeft) ${give(`static_cast<${left} *>(node)->plain() + 1`)} ${give(`static_cast<${right} *>(node)->own()`)}`,
  );
  scenario.step(`${base} *nodes[] = {${scenario.create(left)}, ${scenario.create(right)}};`);
  for (const index of [0, 1]) scenario.note(call(`hide(nodes + ${index})`));
}

/** The object of one round and that of the round before come from the same load. */
export function previousRound(scenario: Scenario): void {
  const [base, left, right] = defineSiblings(scenario);
  const first = scenario.random.pick(['plain', 'own']);
  const call = defineFunction(
    scenario,
    [`${base} **nodes`, 'unsigned count'],
    (give) => `${base} *previous = nullptr;
  for (unsigned index = 0; index < count; index++) {
    ${base} *node = nodes[index];
    if (node->isLeft) { note(static_cast<${left} *>(node)->${first}()); if (previous) note(static_cast<${right} *>(previous)->own()); }
    previous = node;
  }
  ${give('0u')}`,
  );
  scenario.step(`${base} *nodes[] = {${scenario.create(right)}, ${scenario.create(left)}};`);
  scenario.note(call('hide(+nodes)', scenario.number(2)));
}

/** Results in memory whose first access is no plain store, with the field that each sets and shows. */
const AWKWARD_RESULTS = [
  ['unsigned flag : 1, spare : 7;', 'result.flag = 1;'],
  ['unsigned long spare : 9, flag : 40;', 'result.flag = number;'],
  ['double flag;', 'result.flag = number;'],
  ['bool flag;', 'result.flag = number > 1;'],
  ['long double flag;', 'result.flag = number;'],
];

export function hiddenResult(scenario: Scenario): void {
  const { random } = scenario;
  const [field, setting] = random.pick(AWKWARD_RESULTS);
  const [result, host] = [scenario.newName('Result'), scenario.newName('Host')];
  const [base, other] = [scenario.concreteClass(), anyReceiver(scenario)];
  const head = `make(${other.name} *other, unsigned number)`;
  scenario.header.push(
    `struct ${result} { ${field} ${result}() {} ~${result}() {} };`,
    `struct ${host} : ${base.name} { ${random.pick(['', 'virtual '])}${result} ${head}; };`,
  );
  const uses = [virtualCall('this', random.pick(base.methods)), anyCall(scenario, other, 'other')];
  random
    .pick(scenario.units)
    .push(
      `NOINLINE ${result} ${host}::${head} { ${result} result; ${setting} note(${uses.map(asNumber).join(' + ')}); return result; }`,
    );
  scenario.note(`unsigned(hide(${scenario.create(host)})->make(${other.instance()}, ${scenario.number(2)}).flag)`);
}

/** A callback that takes a context before its handle is called as a method with a hidden result is. */
export function contextFirst(scenario: Scenario): void {
  const { random } = scenario;
  const [host, handle, callback] = ['Host', 'Handle', 'callback'].map((stem) => scenario.newName(stem));
  const head = `visit(${handle} *handle)`;
  scenario.header.push(
    `struct ${handle} { void (*const *table)(void *, ${handle} *); };`,
    `struct ${host} : ${scenario.concreteClass().name} { ${random.pick(['', 'virtual '])}void ${head}; };`,
    `inline void ${callback}(void *, ${handle} *) { note(4); }`,
  );
  random.pick(scenario.units).push(`NOINLINE void ${host}::${head} { handle->table[0](this, handle); }`);
  scenario.step(`static void (*const table[])(void *, ${handle} *) = {${callback}}; ${handle} handle{table};`);
  scenario.step(`hide(${scenario.create(host)})->visit(hide(&handle));`);
}

/** An index with a constant taken off it starts from whatever variable lies before its array. */
export function neighbouringVariables(scenario: Scenario): void {
  const { random } = scenario;
  const [receivers, method] = lookalikes(scenario);
  const isGlobal = random.chance(0.5);
  const names = receivers.map(() => scenario.newName('items'));
  const declarations = receivers.map(({ name }, index) => `${name} *${names[index]}[${random.between(1, 2)}];`);
  if (isGlobal) scenario.header.push(...declarations.map((each) => `inline ${each}`));
  const call = defineFunction(
    scenario,
    ['long index', ...receivers.map(({ name }, index) => `${name} *p${index}`)],
    (give) => {
      const fills = names.map((name, index) => `*hide(+${name}) = p${index};`);
      const uses = receivers.map(
        (each, index) => `note(${asNumber(each.call(`${names[index]}[index - 1]`, method))});`,
      );
      return [...(isGlobal ? [] : declarations), ...fills, ...uses, give('0u')].join(' ');
    },
  );
  scenario.note(call('hide(1L)', ...receivers.map((each) => each.instance())));
}

/** As with a string stream's facet, the offsets of the local and of the field end up in one displacement. */
export function fieldOfVirtualBase(scenario: Scenario): void {
  const [held, beside] = [anyReceiver(scenario), classReceiver(scenario, scenario.anyClass())];
  const [base, stream, whole] = ['Base', 'Stream', 'Whole'].map((stem) => scenario.newName(stem));
  scenario.header.push(
    `struct ${base} { unsigned long state[3]; ${held.name} *held; };`,
    `struct ${stream} : virtual ${base} { unsigned long count; };`,
    `struct ${whole} : ${stream} { ${whole}(${held.name} *); };`,
  );
  scenario.random.pick(scenario.units).push(`NOINLINE ${whole}::${whole}(${held.name} *given) { held = given; }`);
  const call = defineFunction(
    scenario,
    [`${beside.name} *first`, `${held.name} *given`],
    (
      give,
    ) => `${beside.name} *volatile beside = first; { unsigned long earlier[8] = {1, 2}; note(*hide(+earlier)); } ${whole} local(given); ${stream} &stream = local;
  note(${asNumber(anyCall(scenario, held, 'stream.held'))}); ${give(anyCall(scenario, beside, 'beside'))}`,
  );
  scenario.note(call(beside.instance(), held.instance()));
}

/** A callee gets only the record around a union, and builds another member in it. */
export function unionInLocal(scenario: Scenario): void {
  const { random } = scenario;
  const [before, after] = [scenario.concreteClass(), scenario.concreteClass()];
  const [holder, change] = [scenario.newName('Holder'), scenario.newName('change')];
  scenario.header.push(
    `struct ${holder} { unsigned long tag; union { ${before.name} before; ${after.name} after; }; ${holder}() : tag(0), before() {} ~${holder}() {} };`,
    `void ${change}(${holder} *);`,
  );
  random
    .pick(scenario.units)
    .push(
      `NOINLINE void ${change}(${holder} *holder) { static ${holder} *volatile kept; holder->before.~C${before.id}(); new (&${random.pick(['holder', '(kept = holder, kept)'])}->after) ${after.name}; }`,
    );
  const use = virtualCall(`((${after.name} *)&holder.after)`, random.pick(after.methods));
  scenario.note(defineFunction(scenario, [], (give) => `${holder} holder; ${change}(&holder); ${give(use)}`)());
}
