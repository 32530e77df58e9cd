// Smart pointers and containers. Their headers are slow to compile, so few programs have these patterns.
import { defineFunction } from '../functions.js';
import { upcast, virtualCall } from '../hierarchy.js';
import { anyCall, anyReceiver, lookalikes } from '../receivers.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

export function smartPointers(scenario: Scenario): void {
  const { random } = scenario;
  scenario.header.push('#include <memory>', '#include <vector>');
  const base = scenario.anyClass();
  const element = `std::${base.hasVirtualDestructor && random.chance(0.5) ? 'unique' : 'shared'}_ptr<${base.name}>`;
  const call = defineFunction(
    scenario,
    [`const std::vector<${element}> &items`],
    (give) =>
      `for (auto &item : items) note(${asNumber(virtualCall('item', random.pick(base.methods)))}); ${give(virtualCall('items.back()', base.methods[0]))}`,
  );
  scenario.step(`std::vector<${element}> items;`);
  random.several(2, 3, () => {
    const actual = scenario.concreteClass(base);
    scenario.step(
      element.includes('unique')
        ? `items.emplace_back(${upcast(random, `new ${actual.name}`, actual, base)});`
        : `{ auto made = std::make_shared<${actual.name}>(); items.emplace_back(made, ${upcast(random, 'made.get()', actual, base)}); }`,
    );
  });
  scenario.note(call('items'));
}

export function maps(scenario: Scenario): void {
  scenario.header.push('#include <map>');
  const [receivers, method] = lookalikes(scenario);
  receivers.forEach((receiver, index) => {
    const type = `std::map<unsigned, ${receiver.name} *>`;
    const call = defineFunction(
      scenario,
      [`${type} &items`],
      (give) =>
        `for (auto &[key, item] : items) note(${asNumber(receiver.call('item', method))}); ${give(receiver.call('items[1]', method))}`,
    );
    scenario.step(`${type} items${index}{{1, ${receiver.instance()}}, {2, ${receiver.instance()}}};`);
    scenario.note(call(`items${index}`));
  });
}

export function variants(scenario: Scenario): void {
  scenario.header.push('#include <variant>');
  const [receivers, method] = lookalikes(scenario);
  const type = `std::variant<${receivers.map(({ name }) => `${name} *`).join(', ')}>`;
  const call = defineFunction(scenario, [`const ${type} &either`], (give) => {
    const cases = receivers.map(
      (each, index) => `if (auto *held = std::get_if<${index}>(&either)) ${give(each.call('*held', method))}`,
    );
    return `${cases.join(' ')} ${give('0u')}`;
  });
  receivers.forEach((each, index) => scenario.note(call(`${type}(std::in_place_index<${index}>, ${each.instance()})`)));
}

export function closures(scenario: Scenario): void {
  scenario.header.push('#include <functional>');
  const call = defineFunction(scenario, ['const std::function<unsigned()> &action'], (give) => give('action()'));
  scenario.random.several(2, 3, () => {
    const receiver = anyReceiver(scenario);
    scenario.note(
      call(`[object = ${receiver.instance()}] { return ${asNumber(anyCall(scenario, receiver, 'object'))}; }`),
    );
  });
}
