// What a call can be made on: an object of a class, or a C-style handle whose first word points to a table of
// functions. The table has the layout of a vtable, so the two calls compile to the same instructions.
import { type Class, type Method, virtualCall } from './hierarchy.js';
import type { Scenario } from './scenario.js';
import { type Expression, returning } from './values.js';

export interface Receiver {
  readonly name: string;
  readonly methods: readonly Method[];
  /** Set for a C-style handle. */
  readonly isPlain?: true;
  call(pointer: string, method: Method): Expression;
  /** A pointer to one that lives until the scenario ends. */
  instance(): string;
}

export function classReceiver(scenario: Scenario, type: Class): Receiver {
  return { name: type.name, methods: type.methods, call: virtualCall, instance: () => scenario.instanceOf(type) };
}

export function anyReceiver(scenario: Scenario): Receiver {
  return scenario.random.chance(0.12) ? tableReceiver(scenario) : classReceiver(scenario, scenario.anyClass());
}

/**
 * Two or three receivers, and a method that they all have. Those that will share one parameter must be of one kind: a
 * parameter that is a C handle at some times and a C++ object at others is a documented limit.
 */
export function lookalikes(scenario: Scenario, { areOfOneKind = false } = {}): [Receiver[], Method] {
  const receivers = scenario.random.several(2, 3, () =>
    areOfOneKind ? classReceiver(scenario, scenario.anyClass()) : anyReceiver(scenario),
  );
  const shared = scenario.hierarchy.methods.filter((method) =>
    receivers.every(({ methods }) => methods.includes(method)),
  );
  return [receivers, scenario.random.pick(shared)];
}

export function anyCall(
  { random }: Scenario,
  receiver: Pick<Receiver, 'methods' | 'call'>,
  pointer: string,
): Expression {
  return receiver.call(pointer, random.pick(receiver.methods));
}

export function tableReceiver(scenario: Scenario): Receiver {
  const { random, hierarchy } = scenario;
  const [handle, table] = [scenario.newName('Handle'), scenario.newName('Table')];
  const methods = hierarchy.methods.slice(0, random.between(1, 3));
  const parametersOf = ({ parameters }: Method): string =>
    [`${handle} *`, ...parameters.map(({ type }) => type)].join(', ');
  const entries = methods.map((method) => `${method.result.name} (*${method.name})(${parametersOf(method)});`);
  // Two leading nulls make a table look like a vtable that has no RTTI.
  const unused = hierarchy.destructorsComeFirst ? ['nullptr', 'nullptr'] : [];
  scenario.header.push(
    `struct ${handle}; struct ${table} { ${unused.length > 0 ? 'void *reserved, *spare; ' : ''}${entries.join(' ')} };`,
    `struct ${handle} { const ${table} *table; unsigned long data; };`,
  );
  const callbackFor = (method: Method): string => {
    const name = scenario.newName('callback');
    const head = `${method.result.name} ${name}(${parametersOf(method)})`;
    scenario.header.push(`${random.pick(['', 'extern "C" '])}${head};`);
    random.pick(scenario.units).push(`${head} { ${returning(method.result, `${random.between(1, 3)}u`)} }`);
    return name;
  };
  return {
    name: handle,
    isPlain: true,
    methods,
    call: (pointer, { name, parameters, result }) => ({
      code: `(${pointer})->table->${name}(${[pointer, ...parameters.map(({ argument }) => argument)].join(', ')})`,
      type: result,
    }),
    instance() {
      const address = storeTable(scenario, table, `{${[...unused, ...methods.map(callbackFor)].join(', ')}}`);
      const object = scenario.create(handle);
      scenario.step(`*${object} = {${address}, 1};`);
      return random.chance(0.6) ? `hide(${object})` : object;
    },
  };
}

function storeTable(scenario: Scenario, type: string, contents: string): string {
  const storage = scenario.random.pick(['static const', 'static const', 'static', 'filled at run time']);
  if (storage === 'filled at run time') {
    const table = scenario.create(type);
    scenario.step(`*${table} = ${contents};`);
    return table;
  }
  const name = scenario.newName('table');
  scenario.step(`${storage} ${type} ${name} = ${contents};`);
  return `&${name}`;
}
