// Long and circular ways through parameters and results, and objects whose vptr changes on the way.
import { defineFunction } from '../functions.js';
import { occupants } from '../occupants.js';
import { tableReceiver } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** Declares functions that can only be called directly, so that all their callers are known. */
function declareAll(scenario: Scenario, count: number, result: string, parameters: string): [string, string][] {
  return Array.from({ length: count }, () => {
    const name = scenario.newName('link');
    scenario.units[scenario.unit].push(`static NOINLINE ${result} ${name}(${parameters});`);
    return [name, `static NOINLINE ${result} ${name}(${parameters})`];
  });
}

/** The functions call each other in a ring, and a second thing joins it somewhere. */
export function parameterRing(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const links = declareAll(scenario, random.between(1, 7), 'unsigned', 'void *carried, unsigned tag, unsigned left');
  const last = `if (tag) return ${asNumber(visible.call('carried'))}; note(3); return ${asNumber(hidden.call('carried'))} + 1;`;
  links.forEach(([, head], position) => {
    const next = `${links[(position + 1) % links.length][0]}(carried, tag, left - 1)${random.pick(['', ' + 1'])}`;
    const use = random.chance(0.3) ? `if (tag) note(${asNumber(visible.call('carried'))});` : '';
    scenario.units[scenario.unit].push(`${head} { ${use} if (left) return ${next}; ${last} }`);
  });
  for (const [tag, { address }] of [hidden, visible].entries())
    scenario.note(`${random.pick(links)[0]}(${address}, hide(${tag}u), hide(${random.between(0, 9)}u))`);
}

export function resultRing(scenario: Scenario): void {
  const { random } = scenario;
  const [visible, hidden] = occupants(scenario);
  const links = declareAll(scenario, random.between(2, 6), 'void *', 'void *given, unsigned left');
  const giver = random.between(1, links.length - 1);
  links.forEach(([, head], position) => {
    const next = `void *got = ${links[(position + 1) % links.length][0]}(given, left - 1); ${random.pick(['', 'note(4);'])}`;
    const own = position === giver ? random.pick(['given', 'hide(given)']) : visible.address;
    scenario.units[scenario.unit].push(`${head} { if (!left) return ${own}; ${next} return got; }`);
  });
  const [[first]] = links;
  scenario.step(`void *made = ${first}(nullptr, hide(${links.length}u));`);
  scenario.step(`void *given = ${first}(${hidden.address}, hide(${giver}u));`);
  scenario.note(visible.call('made'));
  scenario.note(hidden.call('given'));
}

/** A method builds a sibling in its own object's place, and whoever called it goes on with the same address. */
export function changingState(scenario: Scenario): void {
  const { random, header } = scenario;
  const [base, first, second, become] = ['State', 'Idle', 'Busy', 'become'].map((stem) => scenario.newName(stem));
  const constructor = (name: string): string => random.pick(['', `NOINLINE ${name}() {}`]);
  const destructor = random.pick(['', `virtual ~${base}() {}`]);
  const change = random.pick([`new (this) ${second};`, `${become}(this);`]);
  header.push(
    `struct ${base} { virtual unsigned value() = 0; virtual void advance() = 0; ${destructor} };`,
    `struct ${second} : ${base} { ${constructor(second)} unsigned value() override { return 2; } void advance() override { note(5); } };`,
    `static NOINLINE void ${become}(void *place) { new (place) ${second}; }`,
    `struct ${first} : ${base} { ${constructor(first)} unsigned value() override { return 1; } void advance() override { ${change} } };`,
  );
  const run = defineFunction(
    scenario,
    [`${base} *state`],
    (give) => `note(state->value()); state->advance(); ${give('__builtin_launder(state)->value()')}`,
  );
  scenario.note(run(`new ${first}`));
}

/** While its base is destroyed, an object is called through pointers that were handed on when it was whole. */
export function dyingObject(scenario: Scenario): void {
  const { random, header } = scenario;
  const [base, derived, kept, ask, recall] = ['Base', 'Whole', 'kept', 'ask', 'recall'].map((stem) =>
    scenario.newName(stem),
  );
  const inlining = (): string => random.pick(['', 'NOINLINE']);
  header.push(`struct ${base}; static NOINLINE void ${ask}(${base} *), ${recall}();`);
  scenario.units[scenario.unit].push(
    `struct ${base} { virtual unsigned value() { return 1; }
  ${random.pick(['', 'virtual'])} ${inlining()} ~${base}() { ${random.pick([`${ask}(this);`, `${recall}();`])} } };`,
    `struct ${derived} final : ${base} { unsigned value() override { return 2; } ${inlining()} ~${derived}() {} };`,
    `static ${base} *${kept};`,
    `static NOINLINE void ${ask}(${base} *object) { note(object->value()); }`,
    `static NOINLINE void ${recall}() { note(${kept}->value()); }`,
  );
  scenario.step(`auto *whole = new ${derived}; ${kept} = whole; ${ask}(whole); ${recall}(); delete whole;`);
}

/** An object that has been called is handed to a function that makes a C handle of its storage. */
export function recycledArgument(scenario: Scenario): void {
  const type = scenario.newName('Spent');
  const handle = tableReceiver(scenario);
  scenario.header.push(`struct ${type} { unsigned long data = 1; virtual unsigned value() { return 1; } };`);
  const call = handle.call(`((${handle.name} *)storage)`, scenario.random.pick(handle.methods));
  const recycle = scenario.newName('recycle');
  scenario.header.push(
    `static NOINLINE unsigned ${recycle}(void *storage, ${handle.name} *model) {
  new (storage) ${handle.name}{model->table, 2}; note(6); return ${asNumber(call)}; }`,
  );
  const use = defineFunction(
    scenario,
    [`${type} *spent`, `${handle.name} *model`],
    (give) => `note(spent->value()); ${give(`${recycle}(spent, model)`)}`,
  );
  scenario.note(use(`new ${type}`, handle.instance()));
}

/** A cast across a hierarchy leads to a base that has no vptr, but a table. */
export function castToHandle(scenario: Scenario): void {
  const { random } = scenario;
  const [source, handle] = [scenario.newName('Source'), tableReceiver(scenario)];
  const both = scenario.newName('Both');
  scenario.header.push(
    `struct ${source} { virtual ~${source}() {} }; struct ${both} : ${source}, ${handle.name} { virtual unsigned value() { return 3; } };`,
  );
  const cast = (type: string): string =>
    `\n#ifdef __GXX_RTTI\ndynamic_cast<${type} *>(source)\n#else\nstatic_cast<${type} *>(static_cast<${both} *>(source))\n#endif\n`;
  const use = defineFunction(
    scenario,
    [`${source} *source`],
    (give) =>
      `note((${cast(both)})->value()); auto *handle = ${cast(handle.name)}; ${give(handle.call('handle', random.pick(handle.methods)))}`,
  );
  const [model, object] = [handle.instance(), scenario.create(both)];
  scenario.step(`static_cast<${handle.name} &>(*${object}) = *${model};`);
  scenario.note(use(`hide(static_cast<${source} *>(${object}))`));
}

/** A table is filled from a constant record, whose entries have other slots. One directly behind a vtable is a documented limit. */
export function configuredTable(scenario: Scenario): void {
  const { random, header } = scenario;
  const [handle, table, settings, callback, kept] = ['Port', 'Driver', 'Settings', 'callback', 'kept'].map((stem) =>
    scenario.newName(stem),
  );
  header.push(
    `struct ${handle}; struct ${table} { void *unused[${random.between(1, 40)}]; unsigned (*run)(${handle} *); };`,
    `struct ${handle} { ${table} *table; }; struct ${settings} { long version; unsigned (*run)(${handle} *); };`,
    `inline ${handle} *${kept}[4]; inline unsigned ${callback}(${handle} *) { return 7; }`,
  );
  const open = defineFunction(
    scenario,
    [`const ${settings} *chosen`],
    (give) =>
      `auto *made = new ${table}; made->run = chosen->run; ${kept}[hide(1u)] = new ${handle}{made}; ${give('0u')}`,
  );
  const use = defineFunction(
    scenario,
    [],
    (give) => `auto *port = ${kept}[hide(1u)]; ${give('port->table->run(port)')}`,
  );
  scenario.step(`static const ${settings} settings = {1, ${callback}};`);
  scenario.note(open(random.pick(['&settings', 'hide(&settings)'])));
  scenario.note(use());
}
