// With -mtls-dialect=gnu2, `call *(%rax)` finds a thread-local variable and preserves every register but rax. GCC
// keeps vptrs, call targets and other values in scratch registers across it.
import { defineFunction } from '../functions.js';
import { ancestorsOf, upcast, virtualCall } from '../hierarchy.js';
import type { Scenario } from '../scenario.js';
import { asNumber } from '../values.js';

/** Only a shared library keeps the call, so these patterns put their functions in the unit that may become one. */
const LIBRARY_UNIT = 1;

function defineThreadLocal({ random, header, units }: Scenario, name: string): void {
  const keyword = random.pick(['thread_local', '__thread']);
  if (random.chance(0.25)) return void header.push(`static ${keyword} unsigned long ${name};`);
  header.push(`extern ${keyword} unsigned long ${name} __attribute__((tls_model("global-dynamic")));`);
  units[random.pick([0, LIBRARY_UNIT, LIBRARY_UNIT])].push(`${keyword} unsigned long ${name};`);
}

function defineInLibrary(scenario: Scenario, parameters: string, body: string): string {
  const name = scenario.newName('function');
  scenario.header.push(`unsigned long ${name}(${parameters});`);
  scenario.units[LIBRARY_UNIT].push(`NOINLINE unsigned long ${name}(${parameters}) { ${body} }`);
  return name;
}

/** The variable is an argument, so it is found between the vptr's load and the call. */
export function threadLocalArgument(scenario: Scenario): void {
  const { random } = scenario;
  const [sink, echo, variable] = ['Sink', 'Echo', 'depth'].map((stem) => scenario.newName(stem));
  defineThreadLocal(scenario, variable);
  const names = random.several(0, 4, (index) => `value${index}`);
  const list = (...first: string[]): string => [...first, ...names.map((name) => `unsigned long ${name}`)].join(', ');
  const put = `unsigned long put(${list('unsigned long total')})`;
  const body = `{ ${names.map((name) => `total = total * 3 + ${name};`).join(' ')} return total; }`;
  scenario.header.push(`struct ${sink} { virtual ${put} = 0; }; struct ${echo} : ${sink} { ${put} override; };`);
  random.pick(scenario.units).push(`${put.replace('put', `${echo}::put`)} ${body}`);
  const call = `sink->put(${[random.pick([variable, `++${variable}`]), ...names].join(', ')})${random.pick(['', ' + 1'])}`;
  const parameters = list(`${sink} *sink`);
  const values = [`hide<${sink} *>(${scenario.create(echo)})`, ...names.map((_, index) => scenario.number(index + 2))];
  scenario.note(
    random.chance(0.7)
      ? `${defineInLibrary(scenario, parameters, `return ${call};`)}(${values.join(', ')})`
      : defineFunction(scenario, [parameters], (give) => give(call))(...values),
  );
}

/** Many values are live while a vptr is read, and then the variable is found. */
export function liveAcrossThreadLocal(scenario: Scenario): void {
  const { random } = scenario;
  const [base, derived, variable] = ['Ledger', 'Account', 'total'].map((stem) => scenario.newName(stem));
  defineThreadLocal(scenario, variable);
  scenario.header.push(
    `struct ${base} { virtual ~${base}() {} unsigned long start = 5; };`,
    `struct ${derived} : virtual ${base} { virtual unsigned close() { return 2; } };`,
  );
  const type = scenario.anyClass();
  const called = random.pick(ancestorsOf(type));
  const call = asNumber(virtualCall(upcast(random, 'object', type, called), random.pick(called.methods)));
  const names = random.several(6, 13, (index) => `value${index}`);
  const body = [
    ...names.map((name, index) => `unsigned long ${name} = from[${index}];`),
    `unsigned long start = *(volatile unsigned long *)&account->start${random.pick(['', '', ` + ${call}`])};`,
    `volatile unsigned long *to = &${variable}; *to = start;`,
    ...names.map((name) => `*to = *to * 3 + ${name};`),
    `return *to${random.pick(['', '', ` + ${call}`, ' + account->close()'])};`,
  ];
  const parameters = `${derived} *account, ${type.name} *object, const volatile unsigned long *from`;
  const add = defineInLibrary(scenario, parameters, body.join(' '));
  // A virtual call in the same module shows that the class is polymorphic.
  const close = defineInLibrary(scenario, `${derived} *account`, 'return account->close();');
  const account = `hide(${scenario.create(derived)})`;
  scenario.step(`unsigned long values[] = {${names.map((_, index) => index + 1).join(', ')}};`);
  scenario.note(`${add}(${account}, ${scenario.instanceOf(type)}, values)`);
  scenario.note(`${close}(${account})`);
}
