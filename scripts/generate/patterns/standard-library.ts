// Smart pointers and containers. Their headers are slow to compile, so few programs have these patterns.
import { defineFunction } from '../functions.js';
import { upcast, virtualCall } from '../hierarchy.js';
import { type Occupant, occupants } from '../occupants.js';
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

/** One container holds a C++ object and something else, each behind a `void *` or by its own type. */
export function untypedContainers(scenario: Scenario): void {
  const [visible, hidden] = occupants(scenario);
  const [header, type, put, last] = scenario.random.pick([
    ['vector', 'std::vector<void *>', 'items.push_back(value)', 'items.back()'],
    ['vector', 'std::vector<void *>', 'items.insert(items.begin(), value)', 'items[0]'],
    ['deque', 'std::deque<void *>', 'items.push_front(value)', 'items.front()'],
    ['list', 'std::list<void *>', 'items.push_back(value)', 'items.back()'],
    ['map', 'std::map<unsigned long, void *>', 'items.emplace(items.size(), value)', 'items.rbegin()->second'],
    ['unordered_map', 'std::unordered_map<int, void *>', 'items[hide(7)] = value', 'items.at(7)'],
    ['any', 'std::any', 'items = value', 'std::any_cast<void *>(items)'],
    ['functional', 'std::function<void *()>', 'items = [value] { return value; }', 'items()'],
  ]);
  scenario.header.push(`#include <${header}>`);
  const items = scenario.create(type);
  const putAndUse = ({ address, call }: Occupant): void => {
    const add = defineFunction(scenario, [`${type} &items`, 'void *value'], (give) => `${put}; ${give('0u')}`);
    scenario.note(add(`*${items}`, address));
    scenario.note(defineFunction(scenario, [`${type} &items`], (give) => give(call(last)))(`*${items}`));
  };
  [visible, hidden].forEach(putAndUse);
}
