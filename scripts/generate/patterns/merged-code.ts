// Code that a compiler or linker may merge, so that one call serves several types.
import { defineFunction, randomStyle } from '../functions.js';
import { upcast, virtualCall } from '../hierarchy.js';
import { anyCall, lookalikes } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber, returning } from '../values.js';

export function identicalFunctions(scenario: Scenario): void {
  const { random } = scenario;
  const [receivers, method] = lookalikes(scenario);
  const style = randomStyle(scenario, method);
  const callsTwice = random.chance(0.3);
  for (const receiver of receivers) {
    const use = receiver.call('object', method);
    const call = defineFunction(
      scenario,
      [`${receiver.name} *object`],
      (give) => `${callsTwice ? `note(${asNumber(use)}); ` : ''}${give(use)}`,
      random.chance(0.7) ? style : { ...style, form: randomStyle(scenario).form },
    );
    random.several(1, 2, () => scenario.note(call(receiver.instance())));
  }
}

/** Private accessors and their callers are identical too, so the merged function's result has several types. */
export function identicalAccessors(scenario: Scenario): void {
  const { random } = scenario;
  const [receivers, method] = lookalikes(scenario);
  const box = scenario.newName('Box');
  const inlining = random.pick(['', 'NOINLINE ']);
  const definition = `template <class T> struct ${box} {
  T *item;
  ${inlining}T *get() const { return item; }
  ${random.pick(['', 'virtual '])}${method.result.name} use();
};`;
  const wrap = random.pick([(text: string) => text, (text: string) => `namespace { ${text} }`]);
  const uses = receivers.map(
    (receiver) =>
      `template <> NOINLINE ${method.result.name} ${box}<${receiver.name}>::use() { ${returning(method.result, receiver.call('get()', method))} }`,
  );
  scenario.units[scenario.unit].push(wrap([definition, ...new Set(uses)].join('\n')));
  for (const receiver of receivers) {
    const object = scenario.create(`${box}<${receiver.name}>`);
    scenario.step(`${object}->item = ${receiver.instance()};`);
    scenario.note({ code: `hide(${object})->use()`, type: method.result });
    scenario.note(receiver.call(`hide(${object})->get()`, method));
  }
}

export function mergedTails(scenario: Scenario): void {
  const { random } = scenario;
  const [receivers, method] = lookalikes(scenario);
  const hasPreamble = random.chance(0.5);
  const call = defineFunction(
    scenario,
    ['unsigned which', ...receivers.map(({ name }, index) => `${name} *p${index}`)],
    (give) => {
      const cases = receivers.map(
        (receiver, index) =>
          `case ${index}: ${hasPreamble ? `note(${index}); ` : ''}${give(receiver.call(`p${index}`, method))}`,
      );
      return `switch (which) { ${cases.join(' ')} } ${random.pick([give('0u'), '__builtin_unreachable();'])}`;
    },
    randomStyle(scenario, method),
  );
  const instances = receivers.map((receiver) => receiver.instance());
  receivers.forEach((_, index) => scenario.note(call(scenario.number(index), ...instances)));
}

/** Each translation unit has a private class and a private function of the same names, with different meanings. */
export function namesakes(scenario: Scenario): void {
  const [type, helper] = [scenario.newName('Private'), scenario.newName('helper')];
  for (const unit of scenario.units) {
    const base = scenario.concreteClass();
    const entry = scenario.newName('entry');
    scenario.header.push(`${base.name} *${entry}();`);
    unit.push(`namespace {
struct ${type} : ${base.name} { virtual unsigned own() { return ${base.id}; } };
struct Sub${type} : ${type} { unsigned own() override { return 50; } };
}
static NOINLINE unsigned ${helper}(${type} *object) { return object->own() + ${asNumber(virtualCall('object', scenario.random.pick(base.methods)))}; }
${base.name} *${entry}() {
  static ${type} one; static Sub${type} other;
  note(${helper}(hide(&one)) + ${helper}(hide(&other)));
  return &other;
}`);
    scenario.note(virtualCall(`${entry}()`, scenario.random.pick(base.methods)));
  }
}

/** One variable holds objects of several classes in turn, of which the compiler sees only some being built. */
export function changingPointer(scenario: Scenario): void {
  const { random } = scenario;
  const base = scenario.anyClass();
  const actual = scenario.concreteClass(base);
  const use = (): string => asNumber(anyCall(scenario, { methods: base.methods, call: virtualCall }, 'current'));
  const call = defineFunction(
    scenario,
    [`${actual.name} *first`, `${base.name} *other`, 'unsigned rounds'],
    (give) => `${actual.name} local;
  ${base.name} *current = ${upcast(random, random.pick(['first', '&local']), actual, base)};
  ${random.pick([`while (rounds--) { note(${use()}); current = other; }`, 'if (rounds) current = other;'])}
  ${give(use())}`,
  );
  for (const rounds of [0, 2])
    scenario.note(call(scenario.instanceOf(actual), scenario.instanceOf(base), scenario.number(rounds)));
}
